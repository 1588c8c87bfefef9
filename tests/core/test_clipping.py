"""The clipper, against GEOS's intersection with every tile."""

import numpy as np
import pytest
import shapely

from pyquad import tiles
from pyquad.core.clipping import RegionTiles

ZOOM = 5
X, Y = np.mgrid[: 2**ZOOM, : 2**ZOOM].reshape(2, -1)
BOXES = shapely.box(*tiles.bounds(ZOOM, X, Y))


def on_the_grid(cut, region):
    shares, cells = np.zeros(len(X)), tiles.to_key(ZOOM, X, Y) >> 5
    for key, share in zip(*(a[cut.region == region] for a in (cut.keys, cut.share)), strict=True):
        first, end = tiles.cell_range(key)
        shares[(cells >= first) & (cells < end)] += share
    return shares


def by_geos(shape):
    turns = [shapely.affinity.translate(shape, turn) for turn in (-360, 0, 360)]
    return sum(shapely.area(shapely.intersection(BOXES, t)) for t in turns) / shapely.area(BOXES)


def tangle(seed):
    """Concave parts with holes. Odd seeds put their corners on the tiles' own."""
    random = np.random.default_rng(seed)
    corners = random.uniform(0, 1, (14, 2))
    corners = np.round(corners * 8) / 8 if seed % 2 else corners
    lon, lat = tiles.to_degrees(*corners.T)
    return shapely.make_valid(shapely.Polygon(np.column_stack([lon + 90 * (seed % 3 - 1), lat])))


def test_shares_equal_those_of_clipping_every_tile():
    shapes = [*map(tangle, range(24)), shapely.box(-180, -90, 180, 90), shapely.Polygon()]
    cut = RegionTiles.at_zoom(shapes, ZOOM)
    for region, shape in enumerate(shapes):
        assert on_the_grid(cut, region) == pytest.approx(by_geos(shape), abs=1e-12)


def test_tiles_follow_the_outline_and_stop_at_the_steps():
    disc = shapely.Point(10, 50).buffer(0.01)
    fine, finer = (len(RegionTiles.at_zoom([disc], zoom).keys) for zoom in (20, 22))
    assert finer < 4.5 * fine
    one_step = tiles.cell_range(tiles.to_key(*tiles.locate(10.01, 50, 22)))
    cut = RegionTiles.on_steps([disc], np.array(one_step))
    assert len(cut.keys) <= 3 * 22
    boxes = shapely.box(*tiles.bounds(*tiles.from_key(cut.keys)))
    assert cut.sums(shapely.area(boxes)) == pytest.approx([disc.area], rel=1e-9)


@pytest.mark.parametrize("shapes", [[], [shapely.Polygon()], [shapely.box(0, 86, 1, 87)]])
def test_no_ground_gives_no_tiles(shapes):
    assert len(RegionTiles.at_zoom(shapes, 10).keys) == 0
