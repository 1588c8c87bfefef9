"""Shapes that are drawn over a density to show where it is."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats
from pyquad.core.geometry import Shapes

if TYPE_CHECKING:
    from pyquad.loaders.features import Features

Boundary: TypeAlias = Shapes


def boundary_lines(boundary: Boundary) -> list[Floats]:
    """Give the rings and lines of a file or of geometry, as arrays of (longitude, latitude)."""
    return lines_of(read_boundary(boundary))


def read_boundary(boundary: Boundary) -> Features:
    """Of an OpenStreetMap extract, that is its streets."""
    from pyquad.loaders.features import read_features
    from pyquad.loaders.streets.centrelines import is_extract, read_centrelines

    return read_centrelines(boundary) if is_extract(boundary) else read_features(boundary)


def lines_of(features: Features) -> list[Floats]:
    import shapely

    parts = shapely.get_parts(features.geometries)
    parts = shapely.get_parts(parts)  # a collection may hold multi-part shapes
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    limit = np.array([np.inf, tiles.MAX_LATITUDE])
    return [shapely.get_coordinates(line).clip(-limit, limit) for line in lines if line.length]
