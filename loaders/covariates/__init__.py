"""Reading a covariate: something known about the ground, such as housing or a satellite image.

Each kind gives its values on any rectangle of map cells, which is all that an estimator asks.
"""

from __future__ import annotations

import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from pyquad.arrays import Floats
from pyquad.errors import InputError, MissingExtraError
from pyquad.loaders.covariates.raster import RasterCovariate, is_tiff
from pyquad.loaders.covariates.shapes import ShapeCovariate
from pyquad.loaders.features import Features, read_features

__all__ = ["RasterCovariate", "ShapeCovariate", "read_covariate"]

log = logging.getLogger(__name__)

_TABLES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet")


def read_covariate(
    path: str | os.PathLike[str], column: str | None = None, kind: str | None = None
) -> RasterCovariate | ShapeCovariate:
    """Read a GeoTIFF, or a file of polygons or points whose `column` holds their values.

    Without a column each shape has the value 1. See `ShapeCovariate` for `kind`.
    """
    file = Path(path)
    if not file.exists():
        raise InputError(f"There is no file {file}.")
    if is_tiff(file):
        if column is not None or kind is not None:
            raise InputError(
                f"{file} is a GeoTIFF, whose bands are all used as they are: leave out "
                "--covariate-column and --covariate-kind."
            )
        return RasterCovariate.open(file)
    features = _read_shapes(file)
    name = file.name if column is None else f"{file.name}:{column}"
    return ShapeCovariate.of(features.geometries, _values(features, column, file), kind, name)


def _read_shapes(file: Path) -> Features:
    """Read a file of shapes, or else a table with a longitude and a latitude in each row."""
    try:
        return read_features(file)
    except (InputError, MissingExtraError):
        if file.suffix.lower() not in _TABLES or (points := _read_points(file)) is None:
            raise
        return points


def _read_points(file: Path) -> Features | None:
    from pyquad.loaders.files.source import read_table
    from pyquad.loaders.positions.recognition import find_position, has_position
    from pyquad.loaders.source import Hints

    rows = read_table(file).drop("_line")
    if not has_position(rows, Hints()):
        return None
    try:
        position = find_position(rows.head(10_000), Hints())
    except InputError as error:
        raise InputError(
            f"The places in {file} are not plain degrees: give it columns lon and lat, or save it "
            "in a format that names its projection."
        ) from error
    places = position.read(rows)
    located = places["reason"].is_null()
    points = shapely.points(places.filter(located).select("lon", "lat").to_numpy())
    attributes = rows.filter(located).drop(position.columns).to_dict(as_series=False)
    return Features(np.asarray(points), pd.DataFrame(attributes))


def _values(features: Features, column: str | None, file: Path) -> Floats:
    if column is None:
        log.info("Each shape of %s has the value 1 (--covariate-column).", file.name)
        return np.ones(len(features.geometries))
    numbers = features.attributes.apply(pd.to_numeric, errors="coerce")
    usable = [str(name) for name in numbers if numbers[name].notna().any()]
    alike = [name for name in usable if name.casefold() == column.casefold()]
    if not alike:
        raise InputError(
            f"{file} has no column of numbers named {column!r}: "
            f"--covariate-column can be {', '.join(usable) or 'left out'}."
        )
    values = numbers[column if column in alike else alike[0]].to_numpy(np.float64, na_value=np.nan)
    if missing := int((~np.isfinite(values)).sum()):
        log.warning("Left out %d shapes of %s with no number in %r.", missing, file.name, column)
    return np.asarray(values)
