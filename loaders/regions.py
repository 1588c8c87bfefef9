"""Named places, such as beats, tracts or streets, and the one that each event is in."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from pyquad._util import checks
from pyquad._util.arrays import Floats, Ints
from pyquad.core.geometry import Shapes
from pyquad.core.lines.ground import owned_ground
from pyquad.core.lines.polylines import DEFAULT_REACH, OFF_THE_LINES, Polylines
from pyquad.errors import InputError
from pyquad.loaders.column_names import has_column, listed
from pyquad.loaders.features import Features, read_features
from pyquad.loaders.source import file_name, named_in_errors
from pyquad.loaders.streets.centrelines import (
    is_extract,
    read_centrelines,
    single_lines,
    street_names,
)

log = logging.getLogger(__name__)

NOWHERE = -1

_SLIVER = 0.01  # of a region: neighbours that were drawn apart overlap by less
_POINTS_AT_ONCE = 200_000
_LONGEST_REACH = 500  # metres: farther off, an event is not on a street in any sense
_ROW_NUMBER = re.compile(r"(?i)objectid|fid|ogc_fid|\(id\)")  # columns that GIS programs add


class Regions:
    """Polygons in degrees: `shapes` is an array with a shapely geometry for each of `names`.

    Ground that lies in several regions, or on a border, belongs to the first of them. `locate`
    applies that rule to events, and `disjoint` to the shapes, so that the two agree.

    Regions that were read keep their `features`, as they were given and with all their columns.
    Several features may make one region, and `region_of_feature` says which. Whatever counts by
    region needs only `names`, `shapes` and `locate`. A result's row takes its geometry from `drawn`
    and goes through `per_km`, and it then serves for `Streets` too.
    """

    lengths_km: Floats | None = None

    def __init__(
        self,
        names: Iterable[str],
        shapes: Iterable[shapely.Geometry],
        features: Features | None = None,
        region_of_feature: Ints | None = None,
    ) -> None:
        self.names = list(names)
        self.drawn: NDArray[Any] = np.fromiter(shapes, object)
        self.features = features or Features(self.drawn, pd.DataFrame(index=range(len(self))))
        self.region_of_feature = (
            np.arange(len(self)) if region_of_feature is None else region_of_feature
        )

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def shapes(self) -> NDArray[Any]:
        return self.drawn

    def per_km(self, region: int, events: float | None) -> dict[str, float | None]:
        """Give the fields that a street's row has besides: its `length_km`, and events `per_km`."""
        if self.lengths_km is None:
            return {}
        km = float(self.lengths_km[region])
        return {"length_km": km, "per_km": None if events is None else events / km}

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
        points = np.column_stack([lon, lat]).astype(np.float64).view(np.complex128).ravel()
        point, distinct = pd.factorize(points, use_na_sentinel=False)  # many share an address
        return np.asarray(self._owners(distinct.real, distinct.imag)[point])

    def _owners(self, lons: Floats, lats: Floats) -> Ints:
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


class Streets(Regions):
    """Lines as places. Each owns the ground that is nearest to it, up to `reach` metres away.

    `drawn` has the lines, and `shapes` that ground. It takes seconds to lay out for a city, so
    `locate` does without it. Where two lines are equally near, the first counts.
    """

    lengths_km: Floats

    def __init__(
        self,
        names: Iterable[str],
        lines: Iterable[shapely.Geometry],
        features: Features | None = None,
        region_of_feature: Ints | None = None,
        reach: float | None = None,
    ) -> None:
        super().__init__(names, lines, features, region_of_feature)
        self.reach = checked_reach(reach)
        self.lines: Polylines
        self.lines, self.region_of_line = single_lines(self.drawn)
        self.lengths_km = np.bincount(self.region_of_line, self.lines.lengths, len(self)) / 1000

    @cached_property
    def shapes(self) -> NDArray[Any]:
        return owned_ground(self.lines, self.region_of_line, self.reach)

    def _owners(self, lons: Floats, lats: Floats) -> Ints:
        xy = self.lines.plane.metres(np.column_stack([lons, lats]))
        line = self.lines.nearest(xy, self.reach).line
        return np.where(line == OFF_THE_LINES, NOWHERE, self.region_of_line[line])

    def disjoint(self) -> Regions:
        return self

    def warn_of_overlaps(self) -> None:
        pass

    def first_overlap(self) -> None:
        return None


def checked_reach(reach: float | None) -> float:
    return DEFAULT_REACH if reach is None else checks.number(reach, "reach", 1, _LONGEST_REACH)


def as_regions(
    names: Iterable[str],
    shapes: NDArray[Any],
    features: Features | None = None,
    region_of_feature: Ints | None = None,
    reach: float | None = None,
) -> Regions:
    """Take shapes that are all polygons, or all lines."""
    if len(shapes) and shapely.get_dimensions(shapes[0]) == 1:
        return Streets(names, shapes, features, region_of_feature, reach)
    if reach is not None:
        raise InputError("`reach` goes with `regions` that are lines, and these are polygons.")
    return Regions(names, shapes, features, region_of_feature)


def read_regions(source: Shapes, column: str | None = None, reach: float | None = None) -> Regions:
    """Read polygons, or else lines, from whatever `read_features` takes. Namesakes become one.

    They are named by `column`, by a mapping's keys, by an index that is more than the rows'
    numbers, by the first column of text that tells them apart, or else 1, 2 and so on.
    """
    features, names = _named_places(source, column)
    if column is None and features.labels is None:
        if names[0] == "1" and (hint := _other_names(features, "To name them,")):
            log.warning("The regions are numbered 1, 2 and so on, in the order given.%s", hint)
        else:
            log.info("The regions are named like %r (`region_column`).", names[0])
    if features.has_polygons():  # the parts of a street are meant to share its name
        _note_namesakes(features, names, "they count as one region")
    return _joined(features, names, reach)


def read_each_shape(
    source: Shapes, column: str | None = None, reach: float | None = None
) -> Regions:
    """Do the same to measure each polygon by itself: namesakes and overlaps stay as they are.

    Lines share out their ground in any case, so their namesakes become one street.
    """
    features, names = _named_places(source, column)
    if not features.has_polygons():
        return _joined(features, names, reach)
    _note_namesakes(features, names, "each has its own row, where other commands join them")
    regions = as_regions(names, features.geometries, features, reach=reach)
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
    found = read_features(within)
    with named_in_errors(file_name(within)):
        return found.union()


def united(shapes: NDArray[Any], group: Ints) -> NDArray[Any]:
    """Give one shape for each group. The groups are numbered from 0 without a gap."""
    order = np.argsort(group, kind="stable")
    parts = np.split(shapes[order], np.flatnonzero(np.diff(group[order])) + 1)
    return np.fromiter(map(_one_shape, parts), object)


def _joined(features: Features, names: list[str], reach: float | None) -> Regions:
    region, distinct = pd.factorize(np.array(names, object))
    return as_regions(distinct, united(features.geometries, region), features, region, reach)


def _one_shape(shapes: NDArray[Any]) -> shapely.Geometry:
    if shapely.get_dimensions(shapes[0]) != 1:
        return shapely.union_all(shapes)
    return shapes[0] if len(shapes) == 1 else shapely.line_merge(shapely.union_all(shapes))


def _named_places(source: Shapes, column: str | None) -> tuple[Features, list[str]]:
    def is_named(found: Features) -> bool:
        return column is None or has_column(found.attributes, column)

    if is_extract(source):
        given = read_centrelines(source)
    else:
        given = read_features(
            source,
            lambda found: found.has_polygons() and is_named(found),
            lambda found: found.has_lines() and is_named(found),
        )
    with named_in_errors(file_name(source)):
        if given.has_polygons():
            features = given.polygons()
            return features, features.names(column)
        if not given.has_lines():
            raise InputError("Among the shapes is no polygon or line: give areas or streets.")
        features = given.lines()
        return features, features.own_names(column) or _numbered_streets(features)


def _numbered_streets(features: Features) -> list[str]:
    """Name lines such as "Main Street (17)", or "17" where the street has no name."""
    streets = enumerate(street_names(features), 1)
    return [f"{street} ({number})" if street else str(number) for number, street in streets]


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
