"""Named regions, such as beats or tracts, and the region that each event is in."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from pyquad._util.arrays import Ints
from pyquad.core.geometry import Shapes
from pyquad.errors import InputError
from pyquad.loaders.column_names import has_column, listed
from pyquad.loaders.features import Features, read_features
from pyquad.loaders.source import named_in_errors

log = logging.getLogger(__name__)

NOWHERE = -1

_SLIVER = 0.01  # of a region: neighbours that were drawn apart overlap by less
_POINTS_AT_ONCE = 200_000
_ROW_NUMBER = re.compile(r"(?i)objectid|fid|ogc_fid|\(id\)")  # columns that GIS programs add


class Regions:
    """Polygons in degrees: `shapes` is an array with a shapely geometry for each of `names`.

    Ground that lies in several regions, or on a border, belongs to the first of them. `locate`
    applies that rule to events, and `disjoint` to the shapes, so that the two agree.

    Regions that were read keep their `features`, as they were given and with all their columns.
    Several features may make one region, and `region_of_feature` says which. Whatever counts by
    region needs only `names`, `shapes` and `locate`, so a place of another kind, such as a street,
    is one whose shape is the ground that it owns.
    """

    def __init__(
        self,
        names: Iterable[str],
        shapes: Iterable[shapely.Geometry],
        features: Features | None = None,
        region_of_feature: Ints | None = None,
    ) -> None:
        self.names = list(names)
        self.shapes: NDArray[Any] = np.fromiter(shapes, object)
        self.features = features or Features(self.shapes, pd.DataFrame(index=range(len(self))))
        self.region_of_feature = (
            np.arange(len(self)) if region_of_feature is None else region_of_feature
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def has_own_names(self) -> bool:
        """Whether the names say more than the regions' order."""
        return self.names != [str(number + 1) for number in range(len(self))]

    def column(self, name: str, parameter: str) -> pd.Series[Any]:
        """Give each region's value in the column that a user means by the argument `parameter`."""
        values = self.features.column(name, parameter).groupby(self.region_of_feature)
        for region in np.flatnonzero(values.nunique() > 1):
            raise InputError(
                f"The shapes named {self.names[region]!r} differ in {name!r} (`{parameter}`): "
                "tell them apart with `region_column`."
            )
        return values.first()

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> Ints:
        """Give the number of each point's region, or `NOWHERE`, which is -1."""
        lons, lats = np.asarray(lon, np.float64), np.asarray(lat, np.float64)
        owner = np.full(len(lons), len(self), np.int64)
        west, _, east, _ = self._bounds
        for turn in (-360, 0, 360):  # a region may run past ±180°
            near = np.flatnonzero((lons + turn >= west) & (lons + turn <= east))
            for start in range(0, len(near), _POINTS_AT_ONCE):
                some = near[start : start + _POINTS_AT_ONCE]
                x, y = lons[some] + turn, lats[some]
                point, region = self._index.query(shapely.points(x, y))
                inside = shapely.intersects_xy(self.shapes[region], x[point], y[point])
                np.minimum.at(owner, some[point[inside]], region[inside])
        return np.where(owner < len(self), owner, NOWHERE)

    def disjoint(self) -> Regions:
        """Give each region less the ground of those before it, and warn if that is much.

        It is an error if they leave a region next to nothing.
        """
        shapes, lost = self._trimmed
        if lost.max() > 1 - _SLIVER:
            covered = int(lost.argmax())
            raise InputError(
                f"The region {self.names[covered]!r} lies under {self._cover(covered)!r}, and "
                "ground counts for the first region that holds it: drop one, or put the smaller "
                "first."
            )
        self.warn_of_overlaps()
        return Regions(self.names, shapes, self.features, self.region_of_feature)

    def warn_of_overlaps(self) -> None:
        """Say so if a region loses more than a sliver to those before it."""
        lost = self._trimmed[1]
        if lost[worst := int(lost.argmax())] > _SLIVER:
            log.warning(
                "Regions overlap, and shared ground counts only for the first: %r loses %.0f%% of "
                "its area, most of it to %r.",
                *(self.names[worst], 100 * lost[worst], self._cover(worst)),
            )

    def first_overlap(self) -> tuple[int, int] | None:
        """Give two regions that share more than a sliver, without looking for the rest."""
        for later, shape in enumerate(self.shapes):
            near = self._index.query(shape)
            near = near[near < later]
            shared = shapely.area(shapely.intersection(self.shapes[near], shape))
            for earlier in near[
                shared > _SLIVER * shapely.area(self.shapes[near]).clip(max=shape.area)
            ]:
                return int(earlier), later
        return None

    @cached_property
    def _bounds(self) -> NDArray[Any]:
        return np.asarray(shapely.total_bounds(self.shapes) if len(self) else np.full(4, np.nan))

    @cached_property
    def _index(self) -> shapely.STRtree:
        shapely.prepare(self.shapes)
        return shapely.STRtree(self.shapes)

    @cached_property
    def _trimmed(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The shapes without their overlaps, and the share of its area that each has lost."""
        later, earlier = self._index.query(self.shapes, "intersects")
        later, earlier = later[earlier < later], earlier[earlier < later]
        overlap = ~shapely.touches(self.shapes[later], self.shapes[earlier])
        shapes = self.shapes.copy()
        for loser, winner in zip(later[overlap], earlier[overlap], strict=True):
            shapes[loser] = shapes[loser].difference(self.shapes[winner])
        return shapes, 1 - shapely.area(shapes) / shapely.area(self.shapes)

    def _cover(self, region: int) -> str:
        """Name the earlier region that takes most of this one."""
        shared = shapely.intersection(self.shapes[:region], self.shapes[region])
        return self.names[int(shapely.area(shared).argmax())]


def read_regions(source: Shapes, column: str | None = None) -> Regions:
    """Read polygons from whatever `read_features` takes. Namesakes become one region.

    They are named by `column`, by a mapping's keys, by an index that is more than the rows'
    numbers, by the first column of text that tells them apart, or else 1, 2 and so on.
    """
    features, names = _named_polygons(source, column)
    region, distinct = pd.factorize(np.array(names, object))
    if column is None and features.labels is None:
        if features.own_names() is None and (hint := _other_names(features, "To name them,")):
            log.warning("The regions are numbered 1, 2 and so on, in the order given.%s", hint)
        else:
            log.info("The regions are named like %r (`region_column`).", names[0])
    _note_namesakes(features, names, "they count as one region")
    return Regions(distinct, united(features.geometries, region), features, region)


def read_each_polygon(source: Shapes, column: str | None = None) -> Regions:
    """Do the same to measure each shape by itself: namesakes and overlaps stay as they are."""
    features, names = _named_polygons(source, column)
    _note_namesakes(features, names, "each has its own row, where other commands join them")
    regions = Regions(names, features.geometries, features)
    if pair := regions.first_overlap():
        log.warning(
            "Shapes overlap, as %r and %r do. Each is measured whole, so shared ground counts more "
            "than once, where other commands count it only for the first.",
            *(names[number] for number in pair),
        )
    return regions


def read_area(within: Shapes) -> Any:
    """Give the polygons of whatever `read_features` takes as one geometry.

    What is one already stays as it is, so a fit can record GeoJSON among its parameters.
    """
    if isinstance(within, shapely.Geometry) or (
        isinstance(within, dict) and "coordinates" in within
    ):
        return within
    return _named_polygons(within, None)[0].union()


def united(shapes: NDArray[Any], group: Ints) -> NDArray[Any]:
    """Give one shape for each group. The groups are numbered from 0 without a gap."""
    order = np.argsort(group, kind="stable")
    parts = np.split(shapes[order], np.flatnonzero(np.diff(group[order])) + 1)
    return np.fromiter(map(shapely.union_all, parts), object)


def _named_polygons(source: Shapes, column: str | None) -> tuple[Features, list[str]]:
    def suits(found: Features) -> bool:
        return found.has_polygons() and (column is None or has_column(found.attributes, column))

    given = read_features(source, suits)
    with named_in_errors(str(source) if isinstance(source, str | os.PathLike) else ""):
        features = given.polygons()
        return features, features.names(column)


def _note_namesakes(features: Features, names: list[str], rule: str) -> None:
    counts = pd.Series(names).value_counts()
    if (shared := int((counts > 1).sum())) > 0:
        others = f" ({shared:,} names repeat)" if shared > 1 else ""
        log.warning(
            "%d shapes are named %r%s: %s.%s",
            *(counts.iloc[0], counts.index[0], others, rule),
            _other_names(features, "To tell them apart,")
            or " No column tells them apart: without `region_column` they are numbered.",
        )


def _other_names(features: Features, purpose: str) -> str:
    columns = sorted(features.distinct_columns(), key=lambda name: bool(_ROW_NUMBER.match(name)))
    return f" {purpose} `region_column` can be {listed(columns, 3)}." if columns else ""
