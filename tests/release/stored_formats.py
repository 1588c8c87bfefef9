"""The database that each stored format is remembered by.

`make fixtures` writes the current format's files and expected values. Run it when a new format is
about to be released, and never after.
"""

import gzip
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import shapely

import pyquad
from pyquad.server import EmbeddedServer, binaries
from pyquad.store import schema
from tests.streets.town import roads

FOLDER = Path(__file__).with_name("formats")

CALLS = {"id": ["a", "b"], "lon": [2.3, None], "lat": [48.8, 48.9], "weight": [2.5, 1]}
HALVES = shapely.box(2.3, 48.8, 2.35, 48.9), shapely.box(2.35, 48.8, 2.4, 48.9)

# What is stored is compared bit for bit. What is computed from it is compared to seven digits.
QUERIES = [
    "SELECT name, collection, labels, total, method, params FROM pyquad.densities ORDER BY name",
    """SELECT collection, name, z, x, y, height FROM pyquad.stored_tiles
       LEFT JOIN pyquad.densities USING (collection, id) ORDER BY 1, 2, 3, 4, 5, 6""",
    """SELECT name, count(*), sum(value)::float4, pyquad.mass(name, 2, 48, 2.35, 49)::float4
       FROM pyquad.densities, pyquad.pieces(name) GROUP BY name ORDER BY name""",
    "SELECT name, value::float4 FROM pyquad.classify('by_hour', 2.35, 48.85) ORDER BY name",
    "SELECT pyquad.value(density, 2.35, 48.85)::float4 FROM kept",
    "SELECT name, kind, params, pyquad.total(surface) FROM pyquad.results ORDER BY name",
    "SELECT result, place, figures, geojson FROM pyquad.result_rows ORDER BY result, position",
    """SELECT name, timezone, attributes, key, events, rejects, first_time, last_time
       FROM pyquad.datasets ORDER BY name""",
    """SELECT lon, lat, weight, time AT TIME ZONE 'UTC', local_time, category, attributes
       FROM pyquad.events ORDER BY dataset_id, line""",
    "SELECT line, reason, record FROM pyquad.rejects ORDER BY dataset_id, line",
    "SELECT source, part, loaded_at AT TIME ZONE 'UTC', report FROM pyquad.loads ORDER BY id",
    "SELECT watch, period, total, statistic, control_limit FROM pyquad.watch_periods ORDER BY 1, 2",
    """SELECT watch, period, category, place, excess
       FROM pyquad.watch_hotspots JOIN pyquad.watch_places USING (watch, place_number)
       ORDER BY 1, 2, 3, 4""",
    "SELECT name, dataset, every, last_period, params FROM pyquad.watches",
    """SELECT watch, alarm, period, start, category, direction, place, observed, expected, score,
       geojson FROM pyquad.alarms ORDER BY alarm, place""",
    """SELECT weight, time AT TIME ZONE 'UTC', local_time, category, attributes
       FROM pyquad.unlocated_events ORDER BY dataset_id, line""",
    """SELECT dataset, number, released AT TIME ZONE 'UTC', collection, epsilon, budget, unit,
       period::text, request FROM pyquad.releases ORDER BY dataset, number""",
]


def ask(db, query):
    return json.loads(json.dumps(db.query(query).rows, default=str))


def restore(url, version=1):
    """Fill a database with what a release stored."""
    with psycopg.connect(url) as connection:
        connection.execute(gzip.decompress((FOLDER / f"{version}.sql.gz").read_bytes()))


def assert_unchanged(db, version=1):
    expected = json.loads(gzip.decompress((FOLDER / f"{version}.json.gz").read_bytes()))
    assert {query: ask(db, query) for query in expected} == expected


def dump(programs, url, *options):
    """Give plain SQL that needs no psql, without the lines that differ from run to run."""
    command = [programs.folder / "pg_dump", "--no-owner", *options, url]
    text = subprocess.run(command, capture_output=True, check=True).stdout.decode()
    return re.sub(r"^(\\(un)?restrict|-- Dumped) .*\n", "", text, flags=re.MULTILINE)


def town():
    """Thirty weeks of events, with a rise at one corner in the last six."""
    rng = np.random.default_rng(0)
    places = np.vstack([rng.normal((2.35, 48.85), 0.01, (1500, 2)), [(2.361, 48.856)] * 120])
    hours = np.append(rng.integers(0, 30 * 168, 1500), rng.integers(24 * 168, 30 * 168, 120))
    events = pd.DataFrame(places.round(5), columns=["lon", "lat"]).assign(
        time=np.datetime64("2024-01-01T00:00") + hours.astype("timedelta64[h]"),
        category=[*rng.choice(["vol", "dégât / 50%"], 1500), *["vol"] * 120],
        note=rng.choice(["", "l'été"], 1620),
    )
    events.loc[0, "lon"] = None
    return events


def results(db, folder):
    """Ask a question of each kind about the town, which has been fitted by category."""
    (network := Path(folder, "roads.geojson")).write_text(roads(2.35, 48.85))
    return {
        "risk": db.risk("town"),
        "change": db.change("town", before="2024-02", after="2024-07"),
        "next": db.forecast("town", "category", regions=HALVES),
        "patches": db.hotspots("town/vol", area_km2=2, patches=2),
        "streets": db.streets("town", network, reach=300, top=3),
        "judged": db.evaluate("town", HALVES[:1], controls=HALVES[1:], from_="2024-05-01"),
    }


def main():
    programs = binaries.from_wheel()[-1]  # without PostGIS, so that the dump opens anywhere
    os.environ["PYQUAD_PG_BIN"] = str(programs.folder)
    stem = FOLDER / str(schema.VERSION)
    town().to_csv(stem.with_suffix(".csv.gz"), index=False)
    with tempfile.TemporaryDirectory() as home:
        server = EmbeddedServer(home)
        try:
            with pyquad.connect(server.start()) as db:
                db.load(pd.read_csv(stem.with_suffix(".csv.gz")), "town")
                db.load(CALLS, "calls", key="id", timezone="UTC")
                db.fit("town", "category")
                db.fit("town", ["category", "hour:12"], into="by_hour")
                db.fit("town", into="alone", max_tiles=80)
                for name, result in results(db, home).items():
                    db.save_result(name, result)
                db.publish("town", within=HALVES[0])
                db["both"] = db.intersection(db.densities("town").name)
                db.sql("CREATE TABLE kept AS SELECT pyquad.get('both') AS density")
                db.export(list(db), stem.with_suffix(".parquet"))
                db.watch("town", until="2024-07-08")
                expected = json.dumps({query: ask(db, query) for query in QUERIES})
            text = dump(programs, server.url, "--rows-per-insert=1000")
        finally:
            server.stop()
    stem.with_suffix(".sql.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    stem.with_suffix(".json.gz").write_bytes(gzip.compress(expected.encode(), mtime=0))


if __name__ == "__main__":
    main()
