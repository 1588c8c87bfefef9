"""Two densities side by side: where one has the greater share, and by how much."""

import itertools
from typing import Any

import numpy as np
import shapely

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.core import analysis
from pyquad.core.density import Density, surface_of
from pyquad.core.geometry import Shapes, check_region_column
from pyquad.core.queryable import Queryable, check_density
from pyquad.core.shapes import to_geojson, united_tiles
from pyquad.errors import InputError
from pyquad.estimators.contrast.outline import past_thin_edge
from pyquad.estimators.grid.tile_set import TileSet
from pyquad.results.result import Result

BAND_EDGES = (4, 2, 1.25, 0.8, 0.5, 0.25)

_THIN_EDGE = 0.005  # of the mass
_WIDEST_RATIO = 1000
# A city in cells of about 100 m. The ratio at each address would be mostly noise, and tens of MB.
_MOST_PIECES = 100_000


def compare(
    a: Queryable,
    b: Queryable,
    regions: Shapes | None,
    region_column: str | None,
    reach: float | None = None,
) -> Result:
    """Do `Database.compare`."""
    names = [getattr(density, "name", None) or name for density, name in ((a, "a"), (b, "b"))]
    first, second = (check_density(density).fetch() for density in (a, b))
    if not (len(first) and len(second)):
        raise InputError("An empty density cannot be compared: it is 0 everywhere.")
    check_region_column(regions, region_column, reach)
    pieces = analysis.compare(surface_of(first), surface_of(second))
    keys = tiles.to_key(pieces["z"], pieces["x"], pieces["y"])
    distance = min(float(np.abs(pieces["difference"]) @ tiles.key_area_km2(keys)) / 2, 1.0)
    keys, values, zoom = _few_enough(keys, np.array([pieces["value_a"], pieces["value_b"]], float))
    areas = tiles.key_area_km2(keys)
    shown = past_thin_edge(values.mean(axis=0), areas, _THIN_EDGE)
    keys, values, areas = keys[shown], values[:, shown], areas[shown]
    with np.errstate(divide="ignore", over="ignore"):
        ratios = np.clip(values[0] / values[1], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    if regions is None:
        rows = _bands(keys, ratios, np.asarray(values * areas, np.float64))
    else:
        rows = _by_region(first, second, regions, region_column, reach)
    params = {
        "title": " against ".join(names),
        "note": f"Their distance is {distance:.3f}, where 0 is equal and 1 is disjoint. "
        "Nothing here is tested against chance.",
        "measure": " over ".join(names),
        "a": names[0],
        "b": names[1],
        "distance": distance,
        "zoom": zoom,
        "regions": regions is not None,
    }
    surface = Density.from_tiles(*tiles.from_key(keys), ratios, float(ratios @ areas))
    return Result("compare", params, rows, surface=surface)


def _few_enough(keys: Ints, values: Floats) -> tuple[Ints, Floats, int]:
    """Average both densities over ever larger tiles, until there are few. Give their zoom too."""
    zoom, masses = int((keys & 31).max()), values * tiles.key_area_km2(keys)
    while len(keys) > _MOST_PIECES:
        zoom -= 1
        below = 2 * (tiles.MAX_ZOOM - zoom) + 5
        keys, owner = np.unique(
            np.where(keys & 31 > zoom, keys >> below << below | zoom, keys), return_inverse=True
        )
        masses = np.array([np.bincount(owner, mass) for mass in masses])
        values = masses / tiles.key_area_km2(keys)
    return keys, values, zoom


def _bands(keys: Ints, ratios: Floats, masses: Floats) -> list[dict[str, Any]]:
    """Give a row for each range of the ratio that has some ground."""
    names = [f"{low:g} to {high:g} times" for high, low in itertools.pairwise(BAND_EDGES)]
    names = [f"over {BAND_EDGES[0]:g} times", *names, f"under {BAND_EDGES[-1]:g} times"]
    band = np.digitize(ratios, BAND_EDGES, right=True)
    rows = []
    for number in np.unique(band):
        inside = band == number
        area = tiles.key_area_km2(keys[inside]).sum()
        rows.append(
            _row(names[number], _united(keys[inside]), area, *masses[:, inside].sum(axis=1))
        )
    return rows


def _united(keys: Ints) -> shapely.Geometry:
    fewest = TileSet.of_runs(*tiles.cell_range(keys)).keys
    return united_tiles(*tiles.from_key(fewest))


def _by_region(
    a: Density, b: Density, source: Shapes, column: str | None, reach: float | None
) -> list[dict[str, Any]]:
    from pyquad.core.polygon_mass import areas_km2
    from pyquad.loaders.regions import read_regions

    regions = read_regions(source, column, reach).disjoint()
    shapes = regions.shapes
    parts = regions.names, regions.drawn, areas_km2(shapes), a.mass(shapes), b.mass(shapes)
    rows = [_row(*row) for row in zip(*parts, strict=True)]
    if regions.lengths_km is None:
        return rows
    lengths = zip(rows, regions.lengths_km.tolist(), strict=True)
    return [row | {"area_km2": None, "length_km": km} for row, km in lengths]


def _row(place: str, shape: Any, area: float, mass_a: float, mass_b: float) -> dict[str, Any]:
    return {
        "place": place,
        "mass_a": float(mass_a),
        "mass_b": float(mass_b),
        "ratio": float(mass_a / mass_b) if mass_b > 1e-100 else None,
        "area_km2": float(area),
        "geojson": to_geojson(shape),
    }
