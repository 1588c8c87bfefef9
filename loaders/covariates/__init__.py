"""Reading a covariate: something known about the ground, such as housing or a satellite image.

Each kind gives its values on any rectangle of map cells, which is all that an estimator asks.
"""

from __future__ import annotations

import logging
import os
from pathlib import Path

import numpy as np

from pyquad.errors import InputError
from pyquad.loaders.amounts import number_column, read_levels
from pyquad.loaders.column_names import has_column
from pyquad.loaders.covariates.raster import RasterCovariate, is_tiff
from pyquad.loaders.covariates.shapes import ShapeCovariate
from pyquad.loaders.features import read_features
from pyquad.loaders.source import named_in_errors

__all__ = ["RasterCovariate", "ShapeCovariate", "read_covariate"]

log = logging.getLogger(__name__)


def read_covariate(
    path: str | os.PathLike[str], column: str | None = None, kind: str | None = None
) -> RasterCovariate | ShapeCovariate:
    """Read a GeoTIFF, or a file of polygons or points whose `column` holds their values.

    Without a column each shape has the value 1. See `ShapeCovariate` for `kind`.
    """
    file = Path(path)
    if is_tiff(file):
        if column is not None or kind is not None:
            raise InputError(
                f"{file} is a GeoTIFF, whose bands are all used as they are: leave out "
                "`column` and `kind`."
            )
        return RasterCovariate(file)
    features = read_features(
        path, lambda found: column is None or has_column(found.attributes, column)
    )
    if column is None:
        log.info("Each shape of %s has the value 1 (`column`).", file.name)
        return ShapeCovariate(
            features.geometries, np.ones(len(features)), kind=kind, name=file.name
        )
    with named_in_errors(str(file)):
        values = read_levels(number_column(features.attributes, column, "column"), features.names())
    return ShapeCovariate(features.geometries, values, kind=kind, name=f"{file.name}:{column}")
