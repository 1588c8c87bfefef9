"""Reading shapes and their columns, from a file or from memory.

Regions, a study area, a boundary, an exposure and a covariate all come through here, so they take
the same forms.
"""

from __future__ import annotations

import itertools
import logging
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Bools
from pyquad._util.wording import counted
from pyquad.core.geometry import Shapes, in_degrees, is_geopandas
from pyquad.errors import InputError
from pyquad.loaders.column_names import column_names, find_column, has_column, listed
from pyquad.loaders.data_frames import as_polars
from pyquad.loaders.files.binary_formats import Sheet
from pyquad.loaders.files.layers import Location, open_layers, whole_table
from pyquad.loaders.files.shape_json import FEATURE_ID, json_sheets
from pyquad.loaders.shape_column import MALFORMED, NAME_THE_SYSTEM, split_shapes
from pyquad.loaders.source import named_in_errors

log = logging.getLogger(__name__)

_NO_NAME = "(no name)"
_HEADING_ROWS = 10

_T = TypeVar("_T")


class NoShapesError(InputError):
    """A table that was read, but holds no shapes."""


@dataclass(frozen=True, eq=False)
class Features:
    """Valid shapely geometries in longitude and latitude, with a row of attributes for each."""

    geometries: NDArray[Any]
    attributes: pd.DataFrame
    labels: NDArray[Any] | None = None  # a mapping's keys, or a frame's own index

    def __len__(self) -> int:
        return len(self.geometries)

    def __getitem__(self, kept: Bools) -> Features:
        labels = None if self.labels is None else self.labels[kept]
        return Features(self.geometries[kept], self.attributes[kept].reset_index(drop=True), labels)

    def column(self, name: str, parameter: str) -> pd.Series[Any]:
        """Give the column that a user means by the argument `parameter`."""
        return self.attributes[find_column(name, list(self.attributes.columns), parameter)]

    def names(self, column: str | None = None) -> list[str]:
        """Name each feature: by `column`, its label, a text that tells them apart, or number."""
        return self.own_names(column) or [str(number + 1) for number in range(len(self))]

    def own_names(self, column: str | None = None) -> list[str] | None:
        """Do the same, but give None where they could only be numbered."""
        if column is not None:
            values = self.column(column, "region_column")
            return [str(name) for name in values.astype(object).where(values.notna(), _NO_NAME)]
        if self.labels is not None:
            return [str(label) for label in self.labels]
        for name, values in self.attributes.items():
            wordy = all(isinstance(v, str) and any(map(str.isalpha, v)) for v in values)
            if wordy and values.is_unique and name != FEATURE_ID:
                return list(values)
        return None

    def distinct_columns(self) -> list[str]:
        """List the columns of texts or whole numbers in which each feature has its own value."""
        return [
            str(name)
            for name, values in self.attributes.items()
            if all(
                isinstance(v, str | int) or (isinstance(v, float) and v % 1 == 0) for v in values
            )
            and values.is_unique
        ]

    def has_polygons(self) -> bool:
        return bool((shapely.area(self.geometries) > 0).any())

    def polygons(self) -> Features:
        """Keep the features that have an area. It is an error if none has."""
        if not self.has_polygons():
            raise InputError("Among the shapes is no polygon: give areas, not points or lines.")
        return self[shapely.area(self.geometries) > 0]

    def has_lines(self) -> bool:
        return bool(self._are_lines().any())

    def lines(self) -> Features:
        """Keep the features that are lines. It is an error if none is."""
        if not self.has_lines():
            raise InputError("Among the shapes is no line: give the streets' centrelines.")
        return self[self._are_lines()]

    def _are_lines(self) -> Bools:
        shapes = self.geometries
        return np.asarray((shapely.get_dimensions(shapes) == 1) & (shapely.length(shapes) > 0))

    def union(self) -> shapely.Geometry:
        """Give the polygons as one geometry."""
        return shapely.union_all(self.polygons().geometries)


def read_features(
    source: Shapes,
    suits: Callable[[Features], bool] = Features.has_polygons,
    will_do: Callable[[Features], bool] | None = None,
) -> Features:
    """Read a file, a data frame, a GeoSeries, GeoJSON, geometries, or a mapping from names.

    A file is in any format that a load takes, or TopoJSON, or whatever GDAL reads. `FILE:LAYER`
    chooses a layer. Otherwise it is the first that `suits`, the first that `will_do`, or else the
    first with shapes. Invalid polygons are repaired, and features without a geometry are left out.
    """
    if isinstance(source, str | os.PathLike):
        with _opened(source) as sheets:
            found = _choose(
                source, sheets, lambda sheet: _located(_read_sheet(sheet), True), suits, will_do
            )
    else:
        with _as_input_errors("What was given"):
            found = _located(_read_object(source), False)
    absent = shapely.is_missing(found.geometries) | shapely.is_empty(found.geometries)
    if absent.any() and not absent.all():
        log.warning("Left out %s with no shape.", counted(int(absent.sum()), "row"))
    found = found[~absent]
    repaired = shapely.make_valid(found.geometries, method="structure", keep_collapsed=False)
    return replace(found, geometries=repaired)


def read_attributes(source: Any, wanted: Sequence[str]) -> pd.DataFrame:
    """Read a table in the same forms, with or without shapes: the one that has some columns."""

    def suits(names: Iterable[object]) -> bool:
        return all(has_column(names, name) for name in wanted)

    def read(sheet: Sheet) -> pd.DataFrame:
        """Statistical offices put several rows of headings over a table."""
        table = whole_table(sheet)
        for row, cells in enumerate([] if suits(table) else table.head(_HEADING_ROWS).to_numpy()):
            if suits(cells):
                return table[row + 1 :].set_axis(column_names(cells), axis="columns")
        return table

    if isinstance(source, str | os.PathLike):
        with _opened(source) as sheets:
            return _choose(source, sheets, read, suits)
    with _as_input_errors("What was given"):
        return _as_pandas(source)


@contextmanager
def _opened(name: str | os.PathLike[str]) -> Iterator[list[Sheet]]:
    if (location := Location.of(name)) is None:
        on_the_web = str(name).startswith(("http:", "https:"))
        raise InputError(f"There is no file {name}{': download it first' * on_the_web}.")
    with named_in_errors(str(name)), _as_input_errors("It"), open_layers(location) as sheets:
        yield sheets


@contextmanager
def _as_input_errors(subject: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # GDAL's and GEOS's
            yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{subject} cannot be opened: {error.strerror or error}.") from error
    except MALFORMED as error:
        cause = str(error).rpartition("Exception: ")[2].strip().rstrip(".")
        raise InputError(f"{subject} cannot be read as shapes: {cause}.") from error


def _choose(
    file: object,
    sheets: list[Sheet],
    read: Callable[[Sheet], _T],
    suits: Callable[[_T], bool],
    will_do: Callable[[_T], bool] | None = None,
) -> _T:
    """Read the first layer that suits, or else that will do, and say so if another would."""
    others: list[tuple[str, _T]] = []
    errors: list[InputError] = []

    def suitable() -> Iterator[tuple[str, _T]]:
        for sheet in sheets:
            try:
                others.append((sheet.name, read(sheet)))
            except InputError as error:
                errors.append(error)
            else:
                if suits(others[-1][1]):
                    yield others.pop()

    found = list(itertools.islice(suitable(), 2))
    found = found or [other for other in others if will_do and will_do(other[1])]
    damage = [error for error in errors if not isinstance(error, NoShapesError)]
    if not found and (damage or not others):
        raise (damage or errors)[0]
    if found[1:] or (found and damage) or (not found and others[1:]):
        log.warning(
            "%s has the layers %s. %s is used: to choose, give a name after a colon, as in %s:%s.",
            file,
            listed([sheet.name for sheet in sheets]),
            repr(found[0][0]) if found else "The first",
            file,
            found[1][0] if found[1:] else sheets[-1].name,
        )
    return (found or others)[0][1]


def _read_sheet(sheet: Sheet) -> Features:
    table = whole_table(sheet)
    return _of_table(table, sheet.crs())


def _of_table(table: pd.DataFrame, crs: str | None) -> Features:
    if found := split_shapes(table, crs):
        return Features(*found)
    if "geometry" in table and table["geometry"].isna().all():
        return Features(np.full(len(table), None), table.drop(columns="geometry"))
    raise NoShapesError(
        "The table is not GeoJSON or a GIS file, and has neither shapes nor positions in its "
        f"columns {listed(list(table.columns), 10)}."
    )


def _located(found: Features, in_a_file: bool) -> Features:
    if not (np.abs(shapely.get_coordinates(found.geometries)) <= (540, 90)).all():
        remedy = NAME_THE_SYSTEM if in_a_file else "give degrees, or a GeoSeries with its CRS"
        raise InputError(
            "The coordinates are not longitudes and latitudes, in that order, and nothing says "
            f"what they are: {remedy}."
        )
    return found


def _read_object(source: Any) -> Features:
    if is_geopandas(source) or isinstance(source, pd.Series):
        return _read_frame(source)
    if not isinstance(source, shapely.Geometry):  # a result, say, such as some patches
        source = getattr(source, "__geo_interface__", source)
    if isinstance(source, Mapping):
        if sheets := json_sheets(source):
            return _choose("The topology", sheets, _read_sheet, Features.has_polygons)
        geometries = in_degrees([_as_geometry(shape) for shape in source.values()])
        labels = np.fromiter(source, object)
        flat = labels[~(shapely.area(shapely.convex_hull(geometries)) > 0)]
        if len(flat) and (shapely.get_dimensions(geometries) != 1).any():
            raise InputError(f"The shape named {flat[0]!r} has no area: give a polygon.")
        return Features(geometries, pd.DataFrame(index=range(len(labels))), labels)
    if len(getattr(source, "shape", ())) == 2:
        found = _of_table(_as_pandas(source), None)
        return replace(found, labels=_labels(source))
    shapes = [source] if hasattr(source, "__geo_interface__") else source
    geometries = in_degrees([_as_geometry(shape) for shape in shapes])
    return Features(geometries, pd.DataFrame(index=range(len(geometries))))


def _read_frame(frame: Any) -> Features:
    geometries, is_table = in_degrees(frame), isinstance(frame, pd.DataFrame)
    rest = (
        frame.drop(columns=frame.geometry.name) if is_table else pd.DataFrame(index=_index(frame))
    )
    return Features(geometries, _as_pandas(rest), _labels(frame))


def _as_pandas(table: Any) -> pd.DataFrame:
    """Give any data frame or series with plain row numbers, and a named index as a column."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return as_polars(table).to_pandas()
    plain = pd.DataFrame(table).rename(columns=str)
    indexes = {
        str(name): plain.index.get_level_values(level)
        for level, name in enumerate(plain.index.names)
        if name is not None and str(name) not in plain
    }
    return plain.assign(**indexes).reset_index(drop=True)


def _index(frame: Any) -> pd.Index[Any]:
    index = getattr(frame, "index", None)
    return index if isinstance(index, pd.Index) else pd.RangeIndex(len(frame))


def _labels(frame: Any) -> NDArray[Any] | None:
    index = _index(frame)
    only_numbered = index.name is None and pd.api.types.is_integer_dtype(index)
    return None if only_numbered else index.to_numpy()


def _as_geometry(shape: Any) -> shapely.Geometry | None:
    if shape is None or isinstance(shape, shapely.Geometry):
        return shape
    if is_geopandas(shape):
        return read_features(shape).union()
    if isinstance(shape, Mapping) or hasattr(shape, "__geo_interface__"):
        return shapely.geometry.shape(shape)
    raise TypeError(f"it holds a {type(shape).__name__} where a geometry should be")
