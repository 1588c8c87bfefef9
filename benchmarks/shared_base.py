"""What a base's size costs: the same questions on Chicago's fits to zoom 18 and to the address."""

import argparse

import psycopg
import shapely
from psycopg.conninfo import make_conninfo

import pyquad
from benchmarks.common import data_folder, print_table, scratch_server, stored_bytes
from benchmarks.racing import Way, copy, figure, race
from pyquad.loaders.features import read_features

LOOP = "-87.63, 41.88"
BOX = "-87.7, 41.85, -87.62, 41.92"
PAIR = "'crimes/THEFT', 'crimes/BATTERY'"
LATE = """'{"weekday": "Sat", "hour": "23"}'"""
FITS = {"Zoom 18": {"zoom": 18}, "Default": {}}

QUERIES = {
    "`value`": f"pyquad.value('crimes/THEFT', {LOOP})",
    "`value` of a union": f"pyquad.value(jsonb_build_object('union', ARRAY[{PAIR}]), {LOOP})",
    "`value` of an intersection": (
        f"pyquad.value(jsonb_build_object('intersection', ARRAY[{PAIR}]), {LOOP})"
    ),
    "`classify`": f"count(*) FROM pyquad.classify('crimes', {LOOP})",
    "`mass` of a box": f"pyquad.mass('crimes/THEFT', {BOX})",
    "`masses` of a box": f"count(*) FROM pyquad.masses('crimes', {BOX})",
    "`masses` of an area": "count(*) FROM area, pyquad.masses('crimes', geom)",
    "`distance`": f"pyquad.distance({PAIR})",
    "Crossed: `classify`, top 10": f"count(*) FROM pyquad.classify('crossed', {LOOP}, top => 10)",
    "Crossed: `classify` for one hour": f"count(*) FROM pyquad.classify('crossed', {LOOP}, {LATE})",
    "Crossed: `masses` of a box": f"count(*) FROM pyquad.masses('crossed', {BOX})",
    "Whole value: `get`": "pyquad.total(pyquad.get('crimes/THEFT'))",
    "Whole value: `union_of` the crossed": "pyquad.total(pyquad.union_of('crossed'))",
    "Whole value: `union_agg` of them": (
        "pyquad.total(pyquad.union_agg(name)) FROM pyquad.members('crossed')"
    ),
    "Whole value: the same with weights": (
        "pyquad.total(pyquad.union_agg(name, total)) FROM pyquad.members('crossed')"
    ),
}

SIZES = """
    SELECT sum(cardinality(tiles)), sum(pg_column_size(s) + 4) FROM pyquad.packed_steps s
    WHERE collection = 'crossed' AND tiles IS NOT NULL"""


def fill(url: str, parameters: dict[str, int]) -> list[str]:
    """Fit three years, and give the sizes of the crossed fit."""
    areas = read_features(data_folder() / "chicago-geo/community_areas.geojson").geometries
    (west_side,) = areas[shapely.contains_xy(areas, -87.66, 41.88)]
    with pyquad.connect(url) as db:
        db.load(f"{data_folder()}/chicago/crimes_201?.csv.gz", "crimes")
        count = db.fit(
            "crimes", ["category", "weekday", "hour"], into="crossed", **parameters
        ).densities
        db.connection.execute("VACUUM ANALYZE")
        (base_tiles, base_bytes), whole = db.query(SIZES).rows[0], stored_bytes(db.connection)
        db.fit("crimes", "category", **parameters)
        copy(db.connection, "area", "geom geometry", [[f"SRID=4326;{west_side.wkt}"]])
        db.connection.execute("VACUUM ANALYZE")
    sizes = count, base_tiles, base_bytes / base_tiles, whole / count
    return [f"{size:,.0f}" for size in sizes]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with scratch_server() as url:
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute("CREATE DATABASE coarse")
        urls = dict(zip(FITS, [make_conninfo(url, dbname="coarse"), url], strict=True))
        print_table(
            ["Fit", "Densities", "Tiles of the base", "Bytes for each", "Bytes for each density"],
            ([fit, *fill(urls[fit], parameters)] for fit, parameters in FITS.items()),
        )
        ways = {
            f"{fit}, {kind}": Way(urls[fit], setting)
            for kind, setting in (("native", "on"), ("plain", "off"))
            for fit in FITS
        }
        print_table(
            ["ms", *ways],
            (
                [
                    work,
                    *map(
                        figure, race({n: (w, f"SELECT {q}") for n, w in ways.items()}, 3).values()
                    ),
                ]
                for work, q in QUERIES.items()
            ),
        )


if __name__ == "__main__":
    main()
