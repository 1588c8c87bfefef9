"""Replaying earlier spans: each is foretold from its own past alone, and then checked.

The baseline is last year's events, where they fell, scaled to the count of the last four weeks. Its
intervals are those of a Poisson count.
"""

import bisect
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.special import pdtrik

from pyquad import tiles
from pyquad._util import progress
from pyquad._util.arrays import Floats
from pyquad._util.wording import counted
from pyquad.core.clipping import Polygons
from pyquad.core.density import Density
from pyquad.core.period import DAY
from pyquad.errors import InputError
from pyquad.estimators.forecasting.model import Intervals, SpanModel
from pyquad.estimators.forecasting.past import Occurrences, Past
from pyquad.estimators.grid.cells import Cells
from pyquad.jobs.forecast.events import SlicedEvents, written
from pyquad.jobs.score.areas import CoveredArea
from pyquad.jobs.score.hits import hit_shares

# From this many expected events on, whole numbers no longer make an interval much too wide.
BUSY = 15

_YEAR_DAYS, _MONTH_DAYS = 365, 28


class _Checked(NamedTuple):
    """What adds up over slices and spans."""

    weight: float
    hits: Floats
    counts: int
    error: float
    covered: int
    busy: int
    busy_covered: int

    def figures(self) -> dict[str, float | None]:
        def share(part: float, whole: float) -> float | None:
            return float(part / whole) if whole else None

        return {
            "hit_rate_1": share(self.hits[0], self.weight),
            "hit_rate_5": share(self.hits[1], self.weight),
            "error": share(self.error, self.counts),
            "coverage": share(self.covered, self.counts),
            "busy_coverage": share(self.busy_covered, self.busy),
        }


class Backtest:
    """The last spans before a forecast's own, on the same grid of days and with the same lead."""

    def __init__(self, events: SlicedEvents, past: Past, spans: int, zoom: int | None) -> None:
        self._zoom = zoom
        self._events, self._past, calendar = events, past, past.calendar
        latest = calendar.today - calendar.lead - calendar.days
        origins = [o for o in range(calendar.today, 0, -calendar.days) if o <= latest]
        whole = [origin for origin in origins if calendar.recorded[calendar.span(origin)].all()]
        self._starts = [past.first + (origin + calendar.lead) * DAY for origin in whole[:spans]]
        if len(self._starts) < spans or self._too_early(self._starts[-1]):
            most = bisect.bisect(self._starts, False, key=self._too_early)
            raise InputError(
                f"The events leave enough of a past to replay {counted(most, 'span')} of "
                f"{counted(calendar.days, 'day')}, not {spans:,}: lower `backtest` or `days`."
            )

    def run(self, names: list[str], regions: Polygons | None, level: float) -> dict[str, Any]:
        """Give the figures, for all the slices together and for each of `names`."""
        area = CoveredArea(self._past.counts)
        checks: dict[int, list[tuple[_Checked, _Checked]]] = defaultdict(list)
        with progress.task("Replaying", len(self._starts)) as advance:
            for start in self._starts:
                past = self._past_at(start)
                model = SpanModel(past, self._events.slices, self._events.others)
                for i, outlook in model.outlooks(level, regions).items():
                    span = self._events.slices[i].between(start, start + past.calendar.days * DAY)
                    came = self._past.known(span)[0]
                    ours = outlook.density, outlook.by_region or outlook.whole
                    plain = _baseline(model.slices[i], past, regions, level)
                    checks[i].append(
                        (_check(*ours, came, area, regions), _check(*plain, came, area, regions))
                    )
                advance(1)
        return {
            "spans": len(self._starts),
            "from": written(self._starts[-1]),
            "area_km2": area.km2,
            **_side_by_side([pair for pairs in checks.values() for pair in pairs]),
            "densities": [{"name": names[i], **_side_by_side(checks[i])} for i in sorted(checks)],
        }

    def _past_at(self, start: float) -> Past:
        calendar = self._past.calendar
        return Past.of(self._events.everyone, start, calendar.days, calendar.lead, self._zoom)

    def _too_early(self, start: float) -> bool:
        try:
            past = self._past_at(start)
        except InputError:
            return True
        return not any(len(past.known(events)[0].time) for events in self._events.slices)


def _baseline(
    events: Occurrences, past: Past, regions: Polygons | None, level: float
) -> tuple[Density, Intervals]:
    year = events.between(past.end - _YEAR_DAYS * DAY, past.end)
    year = year if len(year.time) else events
    month = events.between(past.end - _MONTH_DAYS * DAY, past.end)
    total = month.weight.sum() / past.calendar.recorded[-_MONTH_DAYS:].sum() * past.calendar.days
    expected = total * _counts(year, regions) / year.weight.sum()
    unit, tails = events.weight.mean(), np.array([[1 - level], [1 + level]]) / 2
    low, high = unit * np.ceil(pdtrik(tails, np.maximum(expected / unit, 1e-9)))
    cells = Cells.from_codes(past.zoom, year.cell >> 2 * (tiles.MAX_ZOOM - past.zoom), year.weight)
    zooms, heights = np.full(len(cells), past.zoom), cells.mass / cells.areas_km2()
    return Density.from_tiles(zooms, *cells.xy(), heights), Intervals(expected, low, high)


def _counts(events: Occurrences, regions: Polygons | None) -> Floats:
    if regions is None:
        return np.array([events.weight.sum()])
    return np.bincount(events.region + 1, events.weight, len(regions) + 1)[1:].astype(float)


def _check(
    density: Density,
    told: Intervals,
    came: Occurrences,
    area: CoveredArea,
    regions: Polygons | None,
) -> _Checked:
    counts = _counts(came, regions)
    covered, busy = (told.low <= counts) & (counts <= told.high), told.expected >= BUSY
    values = density.value(*tiles.center(tiles.MAX_ZOOM, *tiles.deinterleave(came.cell)))
    return _Checked(
        float(came.weight.sum()),
        hit_shares(density, values, area) @ came.weight,
        len(counts),
        float(np.abs(counts - told.expected).sum()),
        int(covered.sum()),
        int(busy.sum()),
        int((covered & busy).sum()),
    )


def _side_by_side(pairs: list[tuple[_Checked, _Checked]]) -> dict[str, Any]:
    ours, plain = (
        _Checked._make(map(sum, zip(*side, strict=True))) for side in zip(*pairs, strict=True)
    )
    return {"events": ours.weight, "forecast": ours.figures(), "baseline": plain.figures()}
