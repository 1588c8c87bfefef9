"""The study area, strays, and the automatic zoom."""

import numpy as np
import pytest
import shapely

from pyquad import tiles
from pyquad.errors import InputError
from pyquad.estimators import MultiscaleDensity
from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.points import NoEventsError, Points
from pyquad.estimators.study_area.polygons import check_polygon, study_area
from pyquad.estimators.study_area.strays import Footprint
from tests.estimators.helpers import CHICAGO, at_addresses, cloud, collection, same_tiles, value_on

CENTRE = shapely.Point(CHICAGO)
RING = CENTRE.buffer(0.05) - CENTRE.buffer(0.015)


def even(polygon, count, seed=0):
    west, south, east, north = polygon.bounds
    drawn = np.random.default_rng(seed).uniform((west, south), (east, north), (count, 2))
    return drawn[shapely.contains_xy(polygon, *drawn.T)]


def cells_around(polygon, zoom):
    """Give the cells of the polygon's box and a margin, and the share of each that is inside."""
    west, south, east, north = polygon.bounds
    (left, right), (top, bottom) = tiles.xy_at([west, east], [north, south], zoom)
    x, y = np.mgrid[left - 2 : right + 3, top - 2 : bottom + 3].reshape(2, -1)
    boxes = shapely.box(*tiles.bounds(zoom, x, y))
    return x, y, shapely.area(shapely.intersection(boxes, polygon)) / shapely.area(boxes)


def test_fractions_equal_clipping_every_cell():
    x, y, inside = cells_around(RING, 17)
    area = study_area(RING, 17)
    assert area.fractions(tiles.interleave(x, y)) == pytest.approx(inside, abs=2e-6)
    assert area.cells().mass.sum() == pytest.approx(inside @ tiles.row_area_km2(17, y))


def test_a_polygon_along_tile_edges_is_one_tile():
    area = study_area(shapely.box(*tiles.bounds(12, 1_050, 1_522)), 20)
    assert (len(area.edge), area.outline_tiles, area.cover.count(20)) == (0, 1, 4**8)


@pytest.mark.parametrize("way", ["alone", "borrowing", "on a base"])
def test_no_mass_outside_and_none_lost_at_the_border(way):
    events = even(RING, 8_000)
    model = MultiscaleDensity(zoom=17, within=RING)
    if way == "borrowing":
        model = collection(events, cloud(5_000), zoom=17, within=RING, max_tiles=1_000)
    elif way == "on a base":
        model = collection(events, even(RING, 5_000, seed=1), zoom=17, within=RING)
    density = model.fit(events).density_
    assert (density.parent is not None) == (way == "on a base")
    x, y, inside = cells_around(RING, 17)
    mass = value_on(density, 17, x, y) * tiles.row_area_km2(17, y)
    assert mass[inside > 0].sum() == pytest.approx(1)
    assert np.array_equal(mass > 0, inside > 1e-6)
    centres = shapely.points(*tiles.to_degrees((x + 0.5) / 2**17, (y + 0.5) / 2**17))
    border = shapely.dwithin(RING.boundary, centres, 0.003)
    assert mass[border].sum() == pytest.approx(inside[border].sum() / inside.sum(), rel=0.06)


def test_the_study_area_is_all_floor_and_events_outside_are_left_out():
    town = shapely.box(-87.7, 41.83, -86.5, 41.87)
    events = cloud(1_000)
    model = MultiscaleDensity(within=town).fit(events)
    inside = shapely.contains_xy(town, *events.T).sum()
    assert (model.density_.total, model.params_["outside"]) == (inside, 1_000 - inside)
    assert np.isfinite(model.score_samples(even(town, 2_000))).all()


def test_the_zoom_gives_way_so_that_few_tiles_can_draw_the_outline(caplog):
    model = MultiscaleDensity(max_tiles=100, within=RING).fit(even(RING, 20_000))
    assert len(model.density_) <= 100
    assert np.isfinite(model.score_samples(even(RING, 5_000, seed=1))).all()
    assert "outline" not in caplog.text


def test_a_study_area_across_the_antimeridian():
    island = shapely.box(179.9, -17.1, 180.1, -16.9)
    density = MultiscaleDensity(within=island).fit(even(island, 2_000)).density_
    assert density.mass(-180, -18, -179.89, -16) == pytest.approx(0.5, abs=0.03)
    assert density.mass(179.89, -18, -179.89, -16) == pytest.approx(1)


def test_invalid_and_overlapping_polygons_are_mended():
    bow_tie = {"type": "Polygon", "coordinates": [[(0, 0), (2, 2), (2, 0), (0, 2), (0, 0)]]}
    parts = [shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1), shapely.Point(9, 9)]
    assert check_polygon(bow_tie).area == 2
    assert check_polygon(shapely.GeometryCollection(parts)).area == 3
    assert check_polygon(shapely.MultiPolygon(parts[:2])).area == 3


@pytest.mark.parametrize(
    ("within", "zoom", "error", "message"),
    [
        ("city.geojson", None, InputError, "must be a polygon, not str"),
        (CENTRE, None, InputError, "some area"),
        (shapely.Polygon(), None, InputError, "some area"),
        (shapely.box(440_000, 4_600_000, 450_000, 4_650_000), None, InputError, "in degrees"),
        (shapely.box(41, -88, 42, -87), None, InputError, "some area on the map"),
        (shapely.box(1, 1, 2, 2), None, NoEventsError, "No event lies"),
        (shapely.box(-100, 30, -80, 50), 24, InputError, "lower `zoom`"),
    ],
)
def test_bad_study_areas_are_refused(within, zoom, error, message):
    with pytest.raises(error, match=message):
        MultiscaleDensity(zoom=zoom, within=within).fit(cloud(10))


@pytest.mark.parametrize("strays", [[(0, 0)], [(0, 0)] * 30, [(-91.7, 36.6), (41.85, -67.7)]])
def test_strays_change_nothing_and_are_reported(strays, caplog):
    events = at_addresses(1_000, 0)
    clean = MultiscaleDensity().fit(events)
    assert not caplog.text
    model = MultiscaleDensity().fit(np.concatenate([strays, events]))
    assert same_tiles(model.density_, clean.density_)
    assert model.params_ == clean.params_ | {"strays": len(strays)}
    assert f"Left out {len(strays)} stray" in caplog.text


def test_a_small_town_far_from_a_large_city_is_no_stray():
    points = Points.checked(np.concatenate([cloud(50_000), cloud(30, (180, -17)), [(0, 0)]]))
    kept = Footprint.of(Cells.count(points, 20)).holds(tiles.MAX_ZOOM, points.cells)
    assert np.flatnonzero(~kept).tolist() == [50_030]


@pytest.mark.parametrize("count", [2, 3, 40])
def test_events_scattered_over_the_world_are_kept(count):
    events = np.random.default_rng(0).uniform((-180, -60), (180, 60), (count, 2))
    assert MultiscaleDensity().fit(events).params_["events"] >= 0.95 * count


def test_the_thin_edge_of_a_wide_region_is_not_stray():
    events = np.concatenate([cloud(1_000, km=500), [(100, 0)]])
    assert MultiscaleDensity().fit(events).params_["strays"] == 1


def test_the_zoom_follows_the_events_and_their_ties_only_to_an_address():
    def zoom(events):
        return MultiscaleDensity().fit(events).params_["zoom"]

    assert zoom(cloud(1_000, km=500)) < zoom(cloud(1_000)) < zoom(cloud(20_000, km=0.3))
    assert zoom(at_addresses(50_000, 0)) == 21


def test_counts_may_be_gathered_in_batches():
    events = at_addresses(1_000, 0)
    first, second, whole = (
        Cells.count(Points.checked(part), 20) for part in (events[:300], events[300:], events)
    )
    assert np.array_equal((first + second).codes, whole.codes)
    assert np.array_equal((first + second).mass, whole.mass)
