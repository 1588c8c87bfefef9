"""The ground of an evaluation: the treated regions, the controls, and a ring around each set."""

from __future__ import annotations

import logging
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Floats, Ints
from pyquad.core.clipping import Polygons
from pyquad.core.lines.plane import LocalPlane
from pyquad.errors import InputError
from pyquad.loaders.regions import NOWHERE, Regions

log = logging.getLogger(__name__)

# The share of a control that may be treated ground. Neighbours that were drawn apart overlap by a
# sliver, and streets that meet share the ground at their corner.
_SLIVER, _CORNER = 0.01, 0.5

_ARCS = 3  # the sides of a ring's quarter circle: its width is then right to 3%


class Role(IntEnum):
    TREATED = 0
    RING = 1
    CONTROL = 2
    CONTROL_RING = 3


class Dated(NamedTuple):
    """Regions, and the time from which each is watched."""

    regions: Regions
    starts: Floats


class StudyZones:
    """Each treated region, and then a zone for every other role and start. None overlap.

    Ground belongs to the first `Role` that claims it, and within a role to the earliest start.
    """

    def __init__(self, treated: Dated, controls: Dated | None, ring: float) -> None:
        self.treated = treated.regions
        self._plane = LocalPlane.around(shapely.get_coordinates(treated.regions.drawn))
        cores = self._in_metres(treated.regions)
        self._taken, self._others = shapely.union_all(cores), list[tuple[Role, float, Any]]()
        if controls is not None:
            self._check_apart(controls.regions)
        self._claim(Role.RING, cores, treated.starts, ring)
        if controls is not None:
            self._claim_controls(controls, ring)
        roles, starts, shapes = ([zone[part] for zone in self._others] for part in range(3))
        drawn = shapely.transform(np.array(shapes, object), self._plane.degrees)
        self._rest = Regions(map(str, range(len(shapes))), shapely.make_valid(drawn))
        self.shapes: Polygons = np.append(treated.regions.shapes, self._rest.shapes)
        self.roles: Ints = np.array([Role.TREATED] * len(cores) + roles, np.int64)
        self.starts: Floats = np.append(treated.starts, starts)
        self.is_withheld = self.roles <= Role.RING

    def locate(self, lon: Floats, lat: Floats) -> Ints:
        """Give each point's zone, or `NOWHERE`."""
        zone = self.treated.locate(lon, lat)
        open_ = np.flatnonzero(zone == NOWHERE)
        other = self._rest.locate(lon[open_], lat[open_])
        zone[open_] = np.where(other == NOWHERE, NOWHERE, len(self.treated) + other)
        return zone

    def ground_of(self, role: Role) -> shapely.Geometry:
        return shapely.union_all(np.asarray(self.shapes)[self.roles == role])

    def _in_metres(self, regions: Regions) -> NDArray[Any]:
        return np.asarray(shapely.buffer(shapely.transform(regions.shapes, self._plane.metres), 0))

    def _claim(self, role: Role, shapes: NDArray[Any], starts: Floats, width: float) -> None:
        """Take the free ground within `width` of some shapes. A ring of no width has none."""
        for start in np.unique(starts):
            reached = shapely.union_all(
                shapely.buffer(shapes[starts == start], width, quad_segs=_ARCS)
            )
            free = shapely.difference(reached, self._taken)
            if free.area > 1e-6 * reached.area:
                self._others.append((role, start, free))
                self._taken = shapely.union(self._taken, reached)

    def _claim_controls(self, controls: Dated, ring: float) -> None:
        shapes = self._in_metres(controls.regions)
        whole = shapely.union_all(shapes)
        lost = shapely.intersection(whole, self._taken).area / whole.area
        if lost > 1 - _SLIVER:
            raise InputError(
                f"The controls lie within {ring:g} m of the treated regions, where events may have "
                "moved to: choose other `controls`, or lower `ring`."
            )
        if lost > _SLIVER:
            log.warning(
                "Of the controls' ground, %.0f%% is in or next to the treated regions, and does "
                "not count as control.",
                100 * lost,
            )
        self._claim(Role.CONTROL, shapes, controls.starts, 0)
        self._claim(Role.CONTROL_RING, shapes, controls.starts, ring)

    def _check_apart(self, controls: Regions) -> None:
        shapes = self._in_metres(controls)
        treated = shapely.area(shapely.intersection(shapes, self._taken)) / shapely.area(shapes)
        worst = int(treated.argmax())
        if treated[worst] > (_SLIVER if controls.lengths_km is None else _CORNER):
            raise InputError(
                f"The control {controls.names[worst]!r} overlaps the treated regions, which hold "
                f"{treated[worst]:.0%} of it: `controls` must be places that were not treated."
            )
