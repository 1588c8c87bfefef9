"""The arguments of `evaluate`, and the places and dates that they name."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyquad._util import checks
from pyquad._util.wording import counted
from pyquad.core.geometry import Shapes
from pyquad.core.period import Moment, Period, from_seconds, parse_moment, to_seconds
from pyquad.errors import InputError
from pyquad.jobs.evaluate.zones import Dated, StudyZones
from pyquad.jobs.request import EventRequest
from pyquad.loaders.column_names import has_column, listed
from pyquad.loaders.regions import Regions, as_regions, read_each_shape, read_regions

log = logging.getLogger(__name__)

_WIDEST_RING = 50_000  # metres

Clock = Callable[[str | dt.date], dt.datetime]


@dataclass(frozen=True, kw_only=True)
class EvaluationRequest(EventRequest):
    """The arguments of `Database.evaluate`."""

    regions: Shapes
    from_: Moment
    region_column: str | None
    reach: float | None
    ring: float
    controls: Shapes | None
    level: float

    def __post_init__(self) -> None:
        checks.number(self.ring, "ring", 0, _WIDEST_RING)
        checks.number(self.level, "level", 0.5, 0.9999)
        if self.regions is None or self.from_ is None:
            raise InputError("Say where the treatment was with `regions`, and when with `from_`.")

    def zones(self, clock: Clock, recorded: Period) -> StudyZones:
        """Read the places and their dates. `clock` puts a moment on the city's clock."""
        regions = read_regions(self.regions, self.region_column, self.reach).disjoint()
        treated = _begun(self._dated(regions, "regions", clock), recorded)
        if self.controls is None:
            return StudyZones(treated, None, self.ring)
        others = read_each_shape(self.controls, None, self.reach)
        if np.ptp(treated.starts):
            controls = _begun(self._dated(others, "controls", clock), recorded)
        else:
            controls = Dated(others, np.full(len(others), treated.starts[0]))
        return StudyZones(treated, controls, self.ring)

    def _dated(self, regions: Regions, parameter: str, clock: Clock) -> Dated:
        given, columns = self.from_, list(regions.features.attributes.columns)
        assert given is not None
        if _is_moment(given):
            return Dated(regions, np.full(len(regions), to_seconds(clock(given))))
        if not has_column(columns, str(given)):
            known = f" They have {listed(columns, 6)}." if columns else ""
            raise InputError(
                f"`from_` must be a date such as 2024-01-31, or a column of dates in "
                f"`{parameter}`, and {given!r} is neither.{known}"
            )
        dates = regions.column(str(given), "from_")
        for name, date in zip(regions.names, dates, strict=True):
            if not _is_moment(date):
                found = "nothing" if pd.isna(date) else repr(str(date))
                raise InputError(
                    f"In `{parameter}`, {name!r} has {found} in the column {given!r}: give each "
                    "place a date such as 2024-01-31, or leave it out."
                )
        return Dated(regions, np.array([to_seconds(clock(date)) for date in dates]))


def _is_moment(value: str | dt.date) -> bool:
    try:
        parse_moment(value)
    except InputError:
        return False
    return True


def _begun(places: Dated, recorded: Period) -> Dated:
    """Keep the places whose start is followed by some of the recorded time."""
    regions, starts = places
    begun = starts < to_seconds(recorded.until)
    if not begun.any():
        last = (recorded.until - dt.timedelta.resolution).date()
        raise InputError(
            f"The treatment begins on {from_seconds(starts.min()).date()}, and the events end on "
            f"{last}, so there is no time after it to judge: check `from_` and `until`, or load "
            "later events."
        )
    if begun.all():
        return places
    names = np.array(regions.names, object)
    log.warning(
        "Left out %s whose date is after the last event judged, such as %r.",
        *(counted(int((~begun).sum()), "place"), names[~begun][0]),
    )
    kept = as_regions(names[begun], regions.drawn[begun], reach=getattr(regions, "reach", None))
    return Dated(kept, starts[begun])
