"""Exports as GDAL reads them, and rasters that GDAL wrote."""

import json
import re
import signal
import subprocess
import sys

import numpy as np
import pyarrow.parquet
import pyogrio.raw
import pyproj
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin

from pyquad import Density, InputError
from pyquad.formats import polygons
from tests.oracle import EQUAL_AREA, random_pair

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")

FIJI = Density.from_tiles([8, 8, 10], [255, 0, 1], [140, 140, 561], [1, 2, 5], total=40)


@pytest.fixture
def db(stocked_once):
    return stocked_once


def read_polygons(file):
    if file.suffix == ".geoparquet":  # the GDAL in pyogrio's wheel has no Parquet driver
        table = pyarrow.parquet.read_table(file)
        geo = json.loads(table.schema.metadata[b"geo"])
        assert geo["columns"][geo["primary_column"]]["encoding"] == "WKB"
        columns = {name: table[name].to_numpy() for name in table.column_names}
        return shapely.from_wkb(columns[geo["primary_column"]]), columns
    meta, _, wkb, fields = pyogrio.raw.read(file)
    assert meta["crs"] == "EPSG:4326"
    return shapely.from_wkb(wkb), dict(zip(meta["fields"], fields, strict=True))


def pixel_areas(raster):
    to_equal_area = pyproj.Transformer.from_crs(raster.crs, 6933, always_xy=True)
    northings = np.linspace(raster.bounds.top, raster.bounds.bottom, raster.height + 1)
    _, y = to_equal_area.transform(0 * northings, northings)
    return (-np.diff(y) * to_equal_area.transform(raster.res[0], 0)[0] / 1e6)[:, None]


def write_raster(file, values, transform, crs, **options):
    height, width = values.shape
    with rasterio.open(
        file, "w", "GTiff", width, height, 1, crs, transform, values.dtype, **options
    ) as raster:
        raster.write(values, 1)
    return file


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "geoparquet"])
def test_polygons_are_disjoint_and_hold_all_the_mass(db, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(polygons, "ROWS_PER_BATCH", 10)
    kept = db["kept"].fetch()
    densities = {"kept": kept, "empty": kept & FIJI, 'a "product"': FIJI & FIJI}
    db.export(densities, tmp_path / f"a.{suffix}")
    shapes, columns = read_polygons(tmp_path / f"a.{suffix}")
    km2 = shapely.area(shapely.transform(shapes, EQUAL_AREA.transform, interleaved=False)) / 1e6
    np.testing.assert_allclose(columns["mass"], columns["value"] * km2, rtol=1e-8)
    assert shapely.is_ccw(shapely.get_exterior_ring(shapes)).all()
    for name in ("kept", 'a "product"'):
        own, density = columns["name"] == name, densities[name]
        assert columns["mass"][own].sum() == pytest.approx(1)
        assert shapely.union_all(shapes[own]).area == pytest.approx(shapely.area(shapes[own]).sum())
        value = density.value(*shapely.get_coordinates(shapely.centroid(shapes[own])).T)
        np.testing.assert_allclose(columns["intensity"][own], value * (density.total or np.nan))


@pytest.mark.parametrize("zoom", [None, 12, 21])
def test_a_geotiff_is_cloud_optimised_and_holds_all_the_mass(db, tmp_path, zoom):
    _, grid = random_pair(0)
    db.export("kept", tmp_path / "a.tif", zoom=zoom)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (raster.descriptions, raster.units) == (("kept",), ("probability per km²",))
        assert bool(raster.overviews(1)) == (raster.width > 512)
        assert (raster.read(1) * pixel_areas(raster)).sum() == pytest.approx(1, rel=1e-6)
        if zoom is None:
            np.testing.assert_allclose(raster.read(1), grid.values, rtol=1e-6)


def test_pixels_of_counts_add_up_to_each_bands_total(db, tmp_path):
    densities = {"a": random_pair(1)[0], "b": random_pair(2)[0]}
    db.export(densities, tmp_path / "a.tif", quantity="events")
    with rasterio.open(tmp_path / "a.tif") as raster:
        sums = raster.read().sum(axis=(1, 2), dtype=float)
    assert sums == pytest.approx([density.total for density in densities.values()])
    db.import_(tmp_path / "a.tif", band=2, into="second")
    assert db["second"].distance(densities["b"]) < 1e-4


@pytest.mark.parametrize("density", [random_pair(3)[0], FIJI], ids=["chicago", "antimeridian"])
def test_our_own_geotiff_comes_back(db, tmp_path, density):
    db.export(density, tmp_path / "back.tif")
    with rasterio.open(tmp_path / "back.tif") as raster:
        assert raster.width <= 32
    assert db.import_(tmp_path / "back.tif") == ["back"]
    assert db["back"].distance(density) < 1e-5
    assert db["back"].total == density.total


@pytest.mark.parametrize(
    ("crs", "lon", "lat", "pixel"),
    [
        ("EPSG:3435", -87.65, 41.85, 300),  # in feet
        ("EPSG:4326", 18.95, 69.65, 0.002),
        ("EPSG:4326", 180.01, -16.8, 0.001),
        ("EPSG:32760", 179.99, -16.8, 100),
    ],
)
@pytest.mark.parametrize("quantity", ["intensity", "events"])
def test_a_kernel_raster_in_any_projection_is_compressed(
    db, tmp_path, crs, lon, lat, pixel, quantity
):
    """The raster is a round Gaussian of 5,000 events and σ = 1 km, with a no-data rim."""
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True, force_over=True).transform(
        lon, lat
    )
    transform = from_origin(x - 80 * pixel, y + 80 * pixel, pixel, pixel)
    local = f"+proj=laea +lon_0={lon} +lat_0={lat} +ellps=WGS84 +units=km"
    to_km = pyproj.Transformer.from_crs(crs, local, always_xy=True).transform
    rows, columns = np.indices((160, 160)) + 0.5
    east, north = to_km(transform.c + columns * pixel, transform.f - rows * pixel)
    values = 5000 * np.exp(-(east**2 + north**2) / 2) / (2 * np.pi)
    if quantity == "events":
        values *= 5000 / values.sum()
    values[:3] = -9999
    file = write_raster(tmp_path / "kde.tif", values.astype("f4"), transform, crs, nodata=-9999)

    db.import_(file, max_tiles=400, quantity=quantity)
    density = db["kde"].fetch()
    assert len(density) <= 400
    assert density.total == pytest.approx(5000, rel=0.01)
    points = density.sample(20_000, seed=0)
    km = np.array(pyproj.Transformer.from_crs(4326, local, always_xy=True).transform(*points.T))
    assert km.mean(axis=1) == pytest.approx([0, 0], abs=0.03)
    assert np.median(np.hypot(*km)) == pytest.approx(np.sqrt(2 * np.log(2)), rel=0.03)


def test_counts_on_shrinking_pixels_keep_their_mass(db, tmp_path):
    counts = np.ones((70, 10), "i2")
    file = write_raster(tmp_path / "strip.tif", counts, from_origin(0, 70, 1, 1), "EPSG:4326")
    db.import_(file, quantity="events", zoom=10)
    assert db["strip"].total == 700
    assert db["strip"].mass(-5, 35, 15, 75) == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize(
    ("value", "crs", "options", "message"),
    [
        (1, None, {}, "where on Earth"),
        (-9999, "EPSG:4326", {}, "no data"),
        (np.inf, "EPSG:4326", {}, "finite"),
        (0, "EPSG:4326", {}, "nothing above 0"),
        (1, "EPSG:4326", {"band": 2}, "`band`"),
        (1, "EPSG:4326", {"zoom": 26}, "`zoom` up to"),
        (1, "EPSG:4326", {"max_tiles": 0}, "`max_tiles`"),
        (1, "EPSG:4326", {"total": -1}, "total"),
    ],
)
def test_a_bad_raster_is_explained(db, tmp_path, value, crs, options, message):
    values = np.full((4, 4), value, "f4")
    file = write_raster(tmp_path / "bad.tif", values, from_origin(0, 1, 0.1, 0.1), crs)
    with pytest.raises(InputError, match=message):
        db.import_(file, **options)
    assert "bad" not in db


def test_a_cut_off_raster_is_explained(db, tmp_path):
    file = write_raster(
        tmp_path / "cut.tif", np.ones((99, 99)), from_origin(0, 1, 0.1, 0.1), "EPSG:4326"
    )
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged"):
        db.import_(file)


def test_polygons_past_the_limit_are_refused_before_any_is_written(db, tmp_path, monkeypatch):
    base = random_pair(1)[0]
    many = {f"c/{n}": Density.from_factor(base, [0], [0], [0], [1], 1) for n in range(30)}
    written = sum(len(density.pieces().z) for density in many.values())
    monkeypatch.setattr(polygons, "MAX_RECTANGLES", written // 2)
    with pytest.raises(InputError, match=r"million rectangles and .* GB.* \.parquet") as refusal:
        db.export(many, tmp_path / "many.geojson")
    assert list(tmp_path.iterdir()) == []
    estimate = float(re.search(r"about (\S+) million", str(refusal.value))[1]) * 1e6
    assert estimate == pytest.approx(written, rel=0.1)
    assert db.export(many, tmp_path / "many.parquet") == list(many)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_that_ends_an_export_leaves_no_hidden_file(tmp_path, ending):
    program = f"""
import os, sys
from pyquad import Density
from pyquad.core.entry import Entry
from pyquad.formats import files
def entries():
    yield Entry("a", Density.from_tiles([1], [0], [0], [1]))
    print(*os.listdir(os.path.dirname(sys.argv[1])), flush=True)
    os.kill(os.getpid(), {int(ending)})
    yield Entry("b", Density.from_tiles([1], [0], [0], [1]))
files.write(entries(), sys.argv[1], "geojson")
"""
    file = tmp_path / "kept.geojson"
    file.write_text("earlier")
    done = subprocess.run(
        [sys.executable, "-c", program, file],
        capture_output=True,
        preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL),
    )
    assert (done.returncode, b".pyquad-" in done.stdout) == (-ending, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_raster_has_the_zoom_of_a_fits_cells_and_not_of_its_pinpoints(db, tmp_path):
    x, y = 16768 * 16, 24320 * 16
    for spike, side in ((21, 2), (25, 2), (23, 8)):
        scale = 2 ** (spike - 20)
        tiles = [20, 21, spike], [x, x * 2, x * scale], [y, y * 2, y * scale]
        db.export(Density.from_tiles(*tiles, [1, 2, 100], 5), tmp_path / "a.tif", quantity="events")
        with rasterio.open(tmp_path / "a.tif") as raster:
            assert (raster.shape, raster.read().sum()) == ((side, side), pytest.approx(5))
