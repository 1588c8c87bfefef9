"""Results in the database, in files and in pictures."""

import csv
import json

import geopandas
import numpy as np
import pytest
import shapely

import pyquad
from pyquad import Result
from pyquad.maps import plot_result

RING = shapely.box(2.30, 48.80, 2.40, 48.90) - shapely.box(2.32, 48.82, 2.38, 48.88)
ISLES = shapely.box(2.41, 48.80, 2.45, 48.84) | shapely.box(2.41, 48.86, 2.45, 48.90)
HOSTILE = "=1+1'; DROP TABLE pyquad.results; --$x$"


def row(place, shape, ratio, p):
    geojson = shape and json.loads(shapely.to_geojson(shape))
    return {"place": place, "ratio": ratio, "p": p, "significant": p < 0.05, "geojson": geojson}


@pytest.fixture
def result():
    rows = [row(HOSTILE, RING, 4.0, 1e-300), row("Île", ISLES, 0.1 + 0.2, 0.5)]
    return Result("risk", {"level": 0.95, "title": HOSTILE}, [*rows, row("x", None, None, 1.0)])


def test_a_stored_result_reads_back_as_it_was(any_db, result):
    surface = pyquad.Density.from_tiles([10, 11], [518, 1036], [352, 704], [1, 2], total=900)
    whole = Result(result.kind, result.params, result.rows, surface=surface)
    any_db.save_result(HOSTILE, whole)
    assert any_db.result(HOSTILE) == whole
    assert any_db.result(HOSTILE).columns == ["place", "ratio", "p", "significant"]
    assert any_db.kinds(HOSTILE) == ["result"]
    in_sql = any_db.scalar("SELECT pyquad.intensity(surface, 2.35, 48.85) FROM pyquad.results")
    assert in_sql == pytest.approx(surface.intensity(2.35, 48.85)) != 0


def test_saving_replaces_and_dropping_leaves_no_row(db, result):
    db.save_result("a", result)
    db.save_result("b", result)
    db.save_result("a", Result("change", {}, []))
    assert db.results()[["name", "kind", "rows"]].values.tolist() == [
        ["a", "change", 0],
        ["b", "risk", 3],
    ]
    assert db.result("b") == result
    db.drop_result("b")
    assert db.scalar("SELECT count(*) FROM pyquad.packed_result_rows") == 0
    for action in (db.result, db.drop_result):
        with pytest.raises(pyquad.UnknownNameError, match="no result named 'b'"):
            action("b")


def test_a_result_that_cannot_be_stored_leaves_the_old_one(db, result):
    db.save_result("a", result)
    with pytest.raises(pyquad.InputError):
        db.save_result("a", Result("risk", {}, [row("x", RING, float("inf"), 1)]))
    with pytest.raises(pyquad.InputError, match="not blank"):
        db.save_result(" ", result)
    assert db.result("a") == result


def test_sql_reads_the_figures_and_the_geometry(postgis_db, result):
    postgis_db.save_result("a", result)
    found = postgis_db.query(
        """SELECT place, ratio, observed, ST_Area(geom), ST_SRID(geom)
           FROM pyquad.result_geometries WHERE result = 'a' AND p < 0.05"""
    )
    assert found.rows == [(HOSTILE, 4.0, None, pytest.approx(RING.area), 4326)]


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "geoparquet"])
def test_a_gis_reads_the_rows(result, suffix, tmp_path):
    read = geopandas.read_parquet if suffix == "geoparquet" else geopandas.read_file
    result.export(file := tmp_path / f"a.{suffix}")
    frame = read(file)
    assert frame.crs.equals(4326, ignore_axis_order=True)
    assert frame["place"].tolist() == [HOSTILE, "Île", "x"]
    np.testing.assert_allclose(frame["ratio"], [4, 0.3, np.nan])
    assert shapely.equals(frame.geometry.values[:2], [RING, ISLES]).all()
    Result("risk", {}, []).export(file)
    assert len(read(file)) == 0


def test_a_spreadsheet_gets_text_and_no_formula(result, tmp_path):
    result.export(tmp_path / "a.csv")
    first, *_ = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert first["place"] == "'" + HOSTILE
    assert shapely.from_wkt(first["wkt"]).equals(RING)


def test_frames_have_the_shapes(result):
    assert result.to_frame()["geometry"][0].equals(RING)
    assert geopandas.GeoDataFrame.from_features(result).geometry[1].equals(ISLES)


def test_the_picture_is_red_where_high_and_blue_where_low(result):
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from pyproj import Transformer

    picture = plot_result(result)
    canvas = FigureCanvasAgg(picture)
    canvas.draw()

    def colour(lon, lat):
        metres = Transformer.from_crs(4326, 3857, always_xy=True).transform(lon, lat)
        x, y = picture.axes[0].transData.transform(metres).astype(int)
        return np.asarray(canvas.buffer_rgba())[-y, x, :3].astype(int)

    (red, _, blue), (less_red, _, more_blue) = colour(2.39, 48.81), colour(2.43, 48.88)
    assert red > blue + 50
    assert more_blue > less_red + 50
    assert colour(2.35, 48.85).tolist() == [255, 255, 255]


def test_the_commands_list_show_export_and_drop(db, cli, result, tmp_path):
    db.save_result("a", result)
    assert [(found["name"], found["rows"]) for found in cli.json("results")] == [("a", 3)]
    assert cli.json("results", "a", "-o", tmp_path / "a.geojson") == result.to_dict()
    assert len(json.loads((tmp_path / "a.geojson").read_text())["features"]) == 3
    db.save_result("a", Result("risk", {"cautions": ["May is missing."]}, result.rows))
    assert cli.run("results", "a").stderr == "Warning: May is missing.\n"
    assert ".gpkg" in cli.fails("results", "a", "-o", tmp_path / "a.shp")
    cli("drop", "--result", "a")
    assert db.results().empty


def test_rows_of_one_place_share_its_stored_shape(db):
    here, there = ({"type": "Point", "coordinates": [lon, 2]} for lon in (1, 3))
    shapes = [("a", here), ("b", None), ("a", here), ("a", there), ("b", None)]
    rows = [{"place": place, "geojson": shape} for place, shape in shapes]
    db.save_result("r", pyquad.Result("forecast", {}, rows))
    assert db.result("r").rows == rows
    in_sql = db.query("SELECT place, geojson FROM pyquad.result_rows ORDER BY position")
    assert in_sql.rows == shapes
    assert db.scalar("SELECT count(geojson) FROM pyquad.packed_result_rows") == 2


def test_a_comparison_of_fine_densities_is_averaged_but_its_distance_is_not(db):
    x, y = np.indices((400, 400)).reshape(2, -1) + np.array([[525 << 10], [761 << 10]])
    noise = np.random.default_rng(0).uniform(1, 2, len(x))
    a, b = (
        pyquad.Density.from_tiles(np.full(len(x), 21), x, y, noise * (1 + 9 * ((x + y + n) % 2)))
        for n in (0, 1)
    )
    result = db.compare(a, b)
    assert (result.params["zoom"], result.surface.pieces().z.max()) == (20, 20)
    assert result.params["distance"] == pytest.approx(9 / 11, abs=0.01)
    assert max(result.rows, key=lambda row: row["mass_a"])["place"] == "0.8 to 1.25 times"
