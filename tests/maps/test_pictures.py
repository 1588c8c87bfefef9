import io
import subprocess
import sys
import xml.etree.ElementTree as ET

import matplotlib
import numpy as np
import pyproj
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

from pyquad import Density, InputError, Result, tiles
from pyquad.core.names import density_name
from pyquad.core.raster import Frame
from pyquad.maps import plot
from pyquad.maps.generalisation import Pyramid, for_picture
from tests.maps.conftest import store_town
from tests.oracle import random_pair

TO_MERCATOR = pyproj.Transformer.from_crs(4326, 3857, always_xy=True)
TO_DEGREES = pyproj.Transformer.from_crs(3857, 4326, always_xy=True)


def square(x=262, y=380, total=1000):
    return Density.from_tiles([10], [x], [y], [1], total)


def test_each_place_has_the_legends_colour_in_every_panel():
    pairs = [random_pair(3), random_pair(4)]
    figure = plot([density for density, _ in pairs], limits=(0.01, 100), dpi=60)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=60)
    pixels = np.asarray(Image.open(buffer))[::-1, :, :3].astype(int)
    *panels, legend = figure.axes
    assert legend.get_xscale() == "log"
    assert legend.get_xlim() == pytest.approx((0.01, 100))
    assert legend.get_xlabel().startswith("events per km²")
    for axes, (_, grid) in zip(panels, pairs, strict=True):
        lon, lat = (part[:27] for part in grid.centres())  # above the scale bar
        intensity = grid.values[:27] * grid.total
        shown = intensity > 0.01
        assert shown.sum() > 100
        places = np.column_stack(TO_MERCATOR.transform(lon[shown], lat[shown]))
        column, row = axes.transData.transform(places).astype(int).T
        position = (np.log10(intensity[shown]) + 2) / 4
        expected = matplotlib.colormaps["magma_r"](position, bytes=True)[:, :3]
        assert np.abs(pixels[row, column] - expected).max() <= 4


@pytest.mark.parametrize("y", [511, 380, 229])  # 0°, 42° and 70° N
def test_the_scale_bar_is_as_long_on_the_ground_as_it_says(y):
    axes = plot(square(y=y)).axes[0]
    (bar,) = axes.lines
    ends = (axes.transAxes - axes.transData).transform(bar.get_xydata())
    metres = pyproj.Geod(ellps="WGS84").line_length(*TO_DEGREES.transform(*ends.T))
    assert axes.texts[-1].get_text() == f"{round(metres / 1000)} km"
    assert metres / 1000 == pytest.approx(round(metres / 1000), rel=1e-4)


def test_headings_stay_text_in_svg(tmp_path):
    heading = r"$\bad{$ <b>&"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot({heading: square()}, tmp_path / "a.svg", title=heading)
    assert list(ET.parse(tmp_path / "a.svg").getroot().itertext()).count(heading) == 2


def test_a_heading_shows_the_label_as_it_was_written(db, tmp_path):
    stored = db.save(density_name("c", ["F/AUTO 5%2F 東"]), square(total=1))
    texts = [text.get_text() for text in plot(stored, tmp_path / "a.png").axes[0].texts]
    assert texts[:2] == ["c/F/AUTO 5%2F 東", "1 event · 1 tile"]


def test_outlines_and_a_boundary_are_drawn_where_they_are():
    density, _ = random_pair(0)
    ring = shapely.box(-87.8, 41.8, -87.7, 41.9)
    outlines, boundary = plot(density, outlines=True, boundary=ring).axes[0].collections
    assert len(outlines.get_segments()) == len(density)
    drawn = np.column_stack(TO_DEGREES.transform(*boundary.get_segments()[0].T))
    assert shapely.Polygon(drawn).normalize().equals_exact(ring.normalize(), 1e-7)


def test_ground_too_faint_to_see_takes_no_room():
    def width(*densities):
        return np.ptp(plot(densities).axes[0].get_xlim())

    faint = Density.from_tiles([6], [16], [23], [1], total=0.001)
    assert width(square(), faint) == width(square()) < width(square(), square(x=264, total=100)) / 2


def test_events_at_points_are_smoothed_into_a_map_that_keeps_them_all():
    x, y = np.random.default_rng(0).integers(2**13, 2**16 - 2**13, (2, 500))
    specks = Density.from_tiles([26] * 500, x + 262 * 2**16, y + 380 * 2**16, [1] * 500, total=500)
    box = tuple(map(float, tiles.bounds(10, 262, 380)))
    axes, legend = plot(specks, box=box).axes
    assert "smoothed over" in legend.get_xlabel()
    assert (axes.images[0].get_array()[..., 3] == 255).mean() > 0.2  # of the ground has colour
    (drawn,), _ = for_picture([Pyramid(specks.pieces())], Frame.of_box(*box), 500)
    assert drawn.value @ tiles.area_km2(*drawn[:3]) == pytest.approx(1)

    axes, legend = plot(specks, box=box, zoom=13).axes
    assert "mean over squares of 3.6 km" in legend.get_xlabel()
    assert axes.images[0].get_array().shape[0] <= 10


def test_a_countrys_map_has_a_graticule_and_the_sea_where_they_are():
    towns = tiles.xy_at([-3.7, -9.1, 2.2, -6.0], [40.4, 38.7, 41.4, 37.4], 20)
    density = Density.from_tiles([20] * 4, *towns, [1] * 4, total=99)
    axes = plot(density, box=(-12, 35, 4, 45)).axes[0]
    assert {"4°W", "0°", "40°N"} <= {text.get_text() for text in axes.texts}
    graticule = [TO_DEGREES.transform(*line[0]) for line in axes.collections[-1].get_segments()]
    assert [lon for lon, _ in graticule if -11 < lon < -5][:3] == pytest.approx([-10, -8, -6])
    sea = axes.images[-1]
    (west, east, south, north), share = sea.get_extent(), sea.get_array()[..., 3]
    for lon, lat, is_sea in [(-3.7, 40.4, 0), (-11, 40, 1), (-5, 44.2, 1), (-8.4, 41.5, 0)]:
        x, y = TO_MERCATOR.transform(lon, lat)
        row, column = (
            np.array([(north - y) / (north - south), (x - west) / (east - west)]) * share.shape
        )
        assert share[int(row), int(column)] == pytest.approx(is_sea)
    x, y = TO_MERCATOR.transform(-7, 40)  # Spain meets Portugal once on this parallel
    border = axes.images[-2].get_array()[int((north - y) / (north - south) * len(share)), :, 3]
    assert west + border.argmax() / len(border) * (east - west) == pytest.approx(x, abs=25_000)
    assert len(plot(square()).axes[0].images) == 1  # a city has neither


def test_a_legend_names_the_period_of_stored_densities_and_of_their_union(db):
    for name, year in (("c/a", 2016), ("c/b", 2016), ("d/a", 2017)):
        period = {"since": f"{year}-01-01", "until": f"{year + 1}-01-01"}
        db.save(name, square(), params={"period": period})
    for density in (db["c/a"], db["c/a"] | db["c/b"], db.union_of("c")):
        assert plot(density).axes[-1].get_xlabel().startswith("events per km² in 2016 (366 days)")
    assert "periods that differ" in plot(db["c/a"] | db["d/a"]).axes[-1].get_xlabel()
    *maps, _ = plot([db["c/a"], db["d/a"]]).axes
    assert maps[1].texts[1].get_text() == "1,000 events in 2017 (365 days)"


def test_a_small_area_on_a_world_map_is_outlined_and_numbered():
    """The frame runs east from Asia, so America's shapes lie on the next turn of the world."""
    surface = Density.from_tiles([4, 4], [14, 4], [6, 8], [1, 3], total=1e7)
    area = shapely.box(-80.1, -10.1, -80, -10)
    row = {"place": "a", "ratio": 3, "significant": True, "geojson": area.__geo_interface__}
    axes = Result("change", {}, [row], surface=surface).plot().axes[0]
    (ring,) = (c.get_paths()[0] for c in axes.collections if c.get_linewidth()[0] == 0.9)
    drawn = ring.get_extents(axes.transData)
    assert drawn.width > 10
    assert axes.bbox.contains(drawn.x0, drawn.y0)
    assert drawn.contains(*axes.transData.transform(axes.texts[0].xy))


def test_numbers_never_overprint_each_other():
    spots = shapely.buffer(shapely.points(np.random.default_rng(0).normal(0, 1e-3, (19, 2))), 1e-4)
    shapes = [*spots, shapely.box(0.1, 0.1, 0.2, 0.2)]
    rows = [{"place": "", "expected": 1, "geojson": s.__geo_interface__} for s in shapes]
    picture = Result("patches", {}, rows).plot()
    renderer = FigureCanvasAgg(picture).get_renderer()
    picture.draw(renderer)
    boxes = [Text.get_window_extent(text, renderer) for text in picture.axes[0].texts[:20]]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 20


def test_without_a_total_the_legend_is_in_probability():
    for density in (square() & square(), square() & square(x=0)):  # the second is empty
        assert plot(density).axes[-1].get_xlabel().startswith("probability per km²")


def test_a_density_shows_itself_in_a_notebook():
    assert Image.open(io.BytesIO(square()._repr_png_())).format == "PNG"


def test_without_matplotlib_a_notebook_falls_back_to_text():
    script = """
import sys; sys.modules["matplotlib"] = None
import pyquad
print(pyquad.Density.from_tiles([0], [0], [0], [1])._repr_png_())"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "None\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "a.jpg"}, "ends in .png"),
        ({"path": "missing/a.png"}, "no folder"),
        ({"limits": (5, 1)}, "low < high"),
        ({"box": (1, 2, 1, 3)}, "has an area"),
        ({"box": (1, 2, 3)}, "`box` takes 4"),
        ({"limits": 5}, "`limits` takes 2"),
        ({"path": "-"}, "ends in .png"),
        ({"colormap": "plaid"}, "no colormap"),
        ({"quantity": "mass"}, "intensity or value"),
        ({"dpi": 1e6}, "`dpi`"),
        ({"densities": [square()] * 65}, "64 panels"),
        ({"densities": "crimes"}, "draws densities"),
    ],
)
def test_mistakes_are_named(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        plot(**{"densities": square()} | options)
    assert not list(tmp_path.iterdir())


def test_the_command_draws_a_filtered_collection(db, cli, town, tmp_path):
    store_town(db, town)
    done = cli.json("plot", "town", "--label", "category=THEFT", "-o", tmp_path / "a.pdf")
    assert done["densities"] == ["town/THEFT/00", "town/THEFT/08", "town/THEFT/16"]
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    cli("plot", "town", "--top", "2", "--intersection", "-o", tmp_path / "a.png")
    assert Image.open(tmp_path / "a.png").format == "PNG"
