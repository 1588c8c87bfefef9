"""Untidy files of streets come out as the network that they were meant to be."""

import geopandas
import numpy as np
import pytest
import shapely

from pyquad.errors import InputError
from pyquad.loaders.streets import centrelines
from pyquad.loaders.streets.network import read_network
from tests.streets import town

GRID = town.grid()
CORNERS = [shapely.get_coordinates(line) - town.ORIGIN for line in GRID.geometry]
JUNCTIONS, METRES = 9 * 9 - 4, 14_400 / 0.9996


def summary(lines):
    network = read_network(lines).network
    return len(network.routes), len(network.segments.line), network.junction.max() + 1


def by_street():
    return [np.array(CORNERS[first : first + 8]) for first in range(0, len(CORNERS), 8)]


def shuffled_and_reversed(rng):
    order = rng.permutation(len(GRID))
    lines = [CORNERS[n][:: rng.choice([1, -1])] for n in order]
    return town.frame(lines, name=GRID.name.to_numpy()[order])


def multi_part(rng):
    return town.frame([shapely.multilinestrings(rng.permutation(s)) for s in by_street()])


def whole_streets_with_shared_vertices(rng):
    return town.frame([[*sides[:, 0], sides[-1, 1]] for sides in by_street()])


def whole_streets_that_only_cross(rng):
    return town.frame([[sides[0, 0], sides[-1, 1]] for sides in by_street()])


def repeated(rng):
    """Once more for the other direction, a little aside, and as a part of a longer line."""
    longer = [[(0, 300), (100, 300), (200, 300), (300, 300)], [(420, 500), (470, 500)]]
    aside = [side + 0.5 for side in CORNERS[:30]]
    return town.frame([*CORNERS, *(side[::-1] for side in CORNERS), *longer, *aside])


def ends_that_miss(rng):
    return town.frame([side + rng.uniform(-0.7, 0.7, (2, 2)) for side in CORNERS])


def side_streets_that_stop_short(rng):
    roads = [[sides[0, 0], sides[-1, 1]] for sides in by_street()[:9]]
    return town.frame([*roads, *(side + np.array([[0, 1], [0, -1]]) for side in CORNERS[72:])])


def with_points_and_repeated_vertices(rng):
    doubled = [np.repeat(np.linspace(*side, 3), 2, axis=0) for side in CORNERS]
    return town.frame([*doubled, shapely.Point(5, 5), [(50, 50), (50, 50)]])


@pytest.mark.parametrize(
    "untidy",
    [
        shuffled_and_reversed,
        multi_part,
        whole_streets_with_shared_vertices,
        whole_streets_that_only_cross,
        repeated,
        ends_that_miss,
        side_streets_that_stop_short,
        with_points_and_repeated_vertices,
    ],
)
def test_an_untidy_grid_is_the_grid(rng, untidy):
    lines = untidy(rng)
    assert summary(lines) == (18, 144, JUNCTIONS)
    assert read_network(lines).network.routes.lengths.sum() == pytest.approx(METRES, rel=2e-3)


def test_a_bridge_meets_nothing_that_it_crosses():
    assert summary(town.frame([*CORNERS, [(50, 0), (50, 800)]])) == (19, 147, JUNCTIONS + 2)


def test_dual_carriageways_stay_two_routes_and_cross_at_one_junction():
    marks = [0, 194, 206, 400]
    eastward = [[(along, across) for along in marks] for across in (194, 206)]
    assert summary(town.frame([*eastward, *np.flip(eastward, axis=2)])) == (4, 8, 1)


def test_a_ring_is_a_route_and_a_stub_joins_its_neighbour():
    ring = shapely.Point(0, 0).buffer(50).exterior
    road = [[(50, 0), (150, 0)], [(150, 0), (154, 0)], [(154, 0), (300, 0)]]
    network = read_network(town.frame([shapely.LineString(ring), *road])).network
    assert sorted(network.segments.lengths) == pytest.approx([100, 150, 314], abs=0.3)


def test_a_route_follows_its_name_at_a_fork():
    fork = [[(0, 0), (100, 0)], [(100, 0), (200, 10)], [(100, 0), (200, -40)]]
    streets = read_network(town.frame(fork, name=["Main", "Spur", "Main"]))
    assert sorted(zip(streets.network.links.line, streets.names, strict=True)) == [
        (0, "Main"),
        (0, "Main"),
        (1, "Spur"),
    ]


def test_real_files_keep_their_length(data):
    """San Francisco's has no names, is in feet and has heights. The extract's ways are long."""
    official = geopandas.read_file(data / "leeds/major_roads.gpkg")
    network = read_network(official).network
    assert network.segments.lengths.sum() == pytest.approx(official.length.sum(), rel=1e-3)
    assert read_network(data / "sf/stclines_streets.shp").network.routes.lengths.sum() == (
        pytest.approx(1_957_400, rel=1e-3)
    )
    helsinki = read_network(data / "helsinki/Helsinki.osm.pbf")
    assert "Mannerheimintie" in helsinki.names
    assert helsinki.network.junction.max() > 50


def test_a_file_that_is_no_network_gets_one_sentence(tmp_path, monkeypatch):
    GRID.buffer(5).to_file(tmp_path / "polygons.gpkg")
    GRID.to_file(tmp_path / "bare.shp")
    (tmp_path / "bare.prj").unlink()
    (tmp_path / "broken.osm.pbf").write_bytes(b"not an extract")
    for name, words in [
        ("polygons.gpkg", "no line: give the streets' centrelines"),
        ("bare.shp", "not longitudes and latitudes"),
        ("broken.osm.pbf", "broken.osm.pbf"),
    ]:
        with pytest.raises(InputError, match=words):
            read_network(tmp_path / name)
    with pytest.raises(InputError, match="under a metre long"):
        read_network(GRID.to_crs(4326).set_crs(3857, allow_override=True))
    with pytest.raises(InputError, match="too short"):
        read_network(town.frame([[(0, 0), (2, 0)], [(0, 1), (2, 1)], [(1, 0), (1, 2)]]))
    monkeypatch.setattr(centrelines, "MOST_KM", 10)
    with pytest.raises(InputError, match=r"144 lines and 14\.4 km, and the limits are"):
        read_network(GRID)
