"""Every form of a file gives the same regions. GDAL writes the files wherever it can."""

import gzip
import json
import shutil
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyogrio.raw
import pytest
import shapely

from pyquad import InputError
from pyquad.loaders import limits
from pyquad.loaders.features import read_features
from pyquad.loaders.regions import read_area, read_regions
from pyquad.maps.boundary import boundary_lines
from tests.loading.reading import read

HOLED = shapely.box(-1.6, 53.7, -1.5, 53.8) - shapely.box(-1.58, 53.72, -1.56, 53.74)
ISLANDS = shapely.box(-1.5, 53.7, -1.4, 53.8) | shapely.box(-1.575, 53.725, -1.565, 53.735)
WARDS = gpd.GeoDataFrame(
    {"ward": ["Köln Süd", "St John's"], "code": ["007", "012"]}, geometry=[HOLED, ISLANDS], crs=4326
)
PROJECTED = WARDS.to_crs(27700)
STOPS = gpd.GeoDataFrame({"stop": ["a"]}, geometry=[shapely.Point(-1.55, 53.75)], crs=4326)


def assert_wards(source, column="ward"):
    regions = read_regions(source, column)
    order = np.argsort(regions.names)  # an indexed file has an order of its own
    assert sorted(regions.names) == list(WARDS.ward)
    assert shapely.area(regions.shapes[order] ^ WARDS.geometry.to_numpy()).max() < 1e-7


def write(file):
    suffix = file.suffix[1:]
    if suffix in ("parquet", "feather", "csv"):
        getattr(WARDS if suffix == "csv" else PROJECTED, f"to_{suffix}")(file)
    elif suffix == "tab":
        WARDS.to_file(file, driver="MapInfo File", encoding="UTF-8")
    elif suffix == "kml":
        PROJECTED.rename(columns={"ward": "Name"}).to_file(file, driver="KML")
    else:
        driver = {"gdb": "OpenFileGDB", "gml": "GML"}.get(suffix)
        PROJECTED.to_file(file, driver=driver, promote_to_multi=True)
    return file


def zipped(folder, name="wards.zip", inside="GIS data/"):
    with zipfile.ZipFile(folder.parent / name, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in folder.rglob("*"):
            archive.write(file, f"{inside}{file.relative_to(folder)}")
        archive.writestr("__MACOSX/._wards.shp", b"\0\5\x16\7")
    return folder.parent / name


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "wards").mkdir()
    return tmp_path / "wards"


@pytest.mark.parametrize(
    "suffix",
    ["shp", "gpkg", "fgb", "geojson", "geojsonl", "kml", "gml", "gdb", "tab", "parquet", "feather"],
)
def test_gis_files_as_they_are_and_zipped_in_a_folder(folder, suffix):
    file = write(folder / f"wards.{suffix}")
    for source in (file, zipped(folder)):
        assert_wards(source, "name" if suffix == "kml" else "ward")


def test_a_folder_and_a_packed_file(folder):
    PROJECTED.to_file(folder / "wards.shp")
    assert_wards(folder)
    (folder / "w.json.gz").write_bytes(gzip.compress(WARDS.to_json().encode("utf-16")))
    assert_wards(folder / "w.json.gz")


SPELLINGS = {
    "wkt": WARDS.geometry.to_wkt(),
    "ewkt": "SRID=27700;" + PROJECTED.geometry.to_wkt(),
    "3d": WARDS.geometry.force_3d().to_wkt().str.lower(),
    "ewkb": shapely.to_wkb(
        shapely.set_srid(PROJECTED.geometry.to_numpy(), 27700), hex=True, include_srid=True
    ),
    "json": shapely.to_geojson(WARDS.geometry.to_numpy()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_tables_with_a_column_of_shapes(tmp_path, spelling):
    table = pd.DataFrame(
        {"centre": "POINT (0 0)", "ward": WARDS.ward, "outline": SPELLINGS[spelling]}
    )
    table.to_csv(tmp_path / "w.txt", sep=";", index=False, encoding="cp1252")
    table.to_excel(tmp_path / "w.xlsx", index=False, startrow=2)
    table.to_json(tmp_path / "w.json", orient="records")
    for source in (*tmp_path.iterdir(), table, pl.from_pandas(table)):
        assert_wards(source)


def test_a_prj_beside_a_file_names_its_system(folder):
    PROJECTED.to_csv(folder / "a.csv")
    PROJECTED.to_file(folder / "b.shp")
    (folder / "b.prj").unlink()
    for file in (folder / "a.csv", folder / "b.shp"):
        with pytest.raises(InputError, match=rf"{file.name}: .*not longitudes.*\.prj"):
            read_regions(file)
        file.with_suffix(".prj").write_text("EPSG:27700\n")
        assert_wards(file)


def test_esris_json(tmp_path):
    def rings(shape):
        parts = shapely.get_parts(shapely.orient_polygons(shape, exterior_cw=True))
        return [list(ring.coords) for ring in shapely.get_rings(parts)][::-1]

    features = [
        {"attributes": {"ward": name}, "geometry": {"rings": rings(shape)}}
        for name, shape in zip(PROJECTED.ward, PROJECTED.geometry, strict=True)
    ]
    document = {"features": features, "spatialReference": {"wkid": 27700}}
    (tmp_path / "query").write_text(json.dumps(document))
    assert_wards(tmp_path / "query")


def test_a_quantised_topology_with_a_shared_arc_is_read_as_gdal_reads_it(tmp_path):
    members = [
        {"type": "Polygon", "arcs": [[0, 1]], "id": "west"},
        {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "east"},
    ]
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.01, 0.02], "translate": [10, 50]},
        "arcs": [
            [[5, 0], [1, 2], [-1, 3]],
            [[5, 5], [-5, 0], [0, -5], [5, 0]],
            [[5, 0], [4, 0], [0, 5], [-4, 0]],
        ],
        "objects": {"wards": {"type": "GeometryCollection", "geometries": members}},
    }
    (tmp_path / "w.topojson").write_text(json.dumps(topology))
    expected = gpd.read_file(tmp_path / "w.topojson").geometry.to_numpy()
    for source in (tmp_path / "w.topojson", topology):
        regions = read_regions(source)
        assert regions.names == ["west", "east"]
        assert shapely.area(regions.shapes ^ expected).max() < 1e-12


def test_a_placemark_with_a_label_point_is_its_area(tmp_path):
    ring = "<LinearRing><coordinates>0,0,0 1,0,0 1,1,0 0,1,0</coordinates></LinearRing>"
    with zipfile.ZipFile(tmp_path / "w.kmz", "w") as archive:
        archive.writestr(
            "doc.kml",
            "<kml><Placemark><name>A</name><MultiGeometry><Point><coordinates>0.5,0.5</coordinates>"
            f"</Point><Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon></MultiGeometry>"
            "</Placemark></kml>",
        )
    assert read_area(tmp_path / "w.kmz").area == 1


def test_curves_are_made_straight(tmp_path):
    circle = np.array([0.0, 50, 2, 50, 0, 50]).tobytes()
    wkb = b"\1\x0a\0\0\0\1\0\0\0" + b"\1\x08\0\0\0\3\0\0\0" + circle
    pyogrio.raw.write(
        tmp_path / "c.gpkg",
        np.array([wkb], object),
        [],
        [],
        geometry_type="Unknown",
        crs="EPSG:4326",
    )
    assert read_area(tmp_path / "c.gpkg").area == pytest.approx(np.pi, rel=0.01)


@pytest.mark.parametrize("suffix", ["geojson", "fgb"])
def test_a_shape_may_be_larger_than_a_row_of_events(tmp_path, suffix):
    corners = limits.MAX_ROW_BYTES // 30
    coast = shapely.Point(10, 50).buffer(1, quad_segs=corners // 4)
    if suffix == "fgb":
        gpd.GeoSeries([coast], crs=4326).to_file(tmp_path / "c.fgb")
    else:
        (tmp_path / "c.geojson").write_text(shapely.to_geojson(coast))
    assert read_features(tmp_path / f"c.{suffix}").geometries[0].area == pytest.approx(np.pi)


def test_layers_are_found_by_what_is_needed_or_chosen_by_name(tmp_path, caplog):
    file = tmp_path / "city.gpkg"
    STOPS.to_file(file, layer="stops")
    gpd.GeoDataFrame(geometry=[HOLED.envelope], crs=4326).to_file(file, layer="outline")
    WARDS.to_file(file, layer="wards")
    assert_wards(file)
    assert_wards(f"{file}:Wards")
    assert len(boundary_lines(f"{file}:wards")) == 4
    assert not caplog.text
    assert len(read_regions(file)) == 1
    assert (
        f"'outline' is used: to choose, give a name after a colon, as in {file}:wards"
        in caplog.text
    )
    with pytest.raises(InputError, match="no layer 'beats': the file has stops, outline, wards"):
        read_regions(f"{file}:beats")
    with pytest.raises(InputError, match="no polygon"):
        read_regions(f"{file}:stops")


def test_a_member_of_an_archive_is_chosen_without_its_folder_or_suffix(folder):
    STOPS.to_file(folder / "stops.shp")
    WARDS.to_file(folder / "wards.shp")
    assert_wards(f"{zipped(folder)}:wards")


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "kml", "parquet", "zip", "csv"])
def test_half_a_file_is_refused_in_one_sentence(folder, suffix):
    file = folder / f"wards.{suffix}"
    if suffix == "zip":
        WARDS.to_file(folder / "wards.shp")
        shutil.move(zipped(folder), file)
    else:
        write(file)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=rf"^{file}: [^\n`]*\.$"):
        read_regions(file)


def test_a_shape_that_a_spreadsheet_cut_short_is_named(tmp_path):
    long = shapely.Point(0, 50).buffer(1, quad_segs=400).wkt[:32_767]
    pd.DataFrame({"name": ["a", "b"], "wkt": [HOLED.wkt, long]}).to_excel(tmp_path / "w.xlsx")
    with pytest.raises(InputError, match="row 2 was cut to the length of a spreadsheet's cell"):
        read_regions(tmp_path / "w.xlsx")


@pytest.mark.filterwarnings("error")
def test_a_shape_of_nothing_but_nan_is_no_shape(caplog):
    nowhere = b"\1\2\0\0\0\2\0\0\0" + np.full(4, np.nan).tobytes()
    assert len(read_features(pd.DataFrame({"shape": [HOLED.wkb, nowhere, None]}))) == 1
    assert "Left out 2 rows with no shape" in caplog.text


def test_a_shapefile_that_does_not_name_its_encoding(folder):
    for encoding in ("utf-8", "cp1252"):
        WARDS.to_file(folder / "wards.shp", encoding=encoding)
        (folder / "wards.cpg").unlink()
        assert_wards(folder / "wards.shp")
        assert read(folder / "wards.shp").attributes["ward"].to_list() == list(WARDS.ward)


def test_numbers_that_could_be_taken_for_the_regions_own_are_pointed_out(caplog):
    regions = read_regions(WARDS.assign(ward=[2, 1], OBJECTID=[1, 2]))
    assert regions.names == ["1", "2"]
    assert "in the order given. To name them, `region_column` can be 'ward', 'code'" in caplog.text
