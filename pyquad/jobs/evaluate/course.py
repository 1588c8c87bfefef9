"""The treated regions' events over time, seen and expected, for the chart."""

import math
from typing import Any

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.core.coverage import Coverage
from pyquad.core.period import DAY, WEEK, Every, from_seconds, plain_moment
from pyquad.estimators.evaluation.effects import Expectations

# The chart looks back this many days, or twice as far as it looks ahead if that is more.
_LOOKED_BACK = 730

# A step has at least so many events to expect, so that chance moves it by a fifth, unless fewer
# than two steps would then follow the start. There are at most so many steps.
_EVENTS_A_STEP, _MOST_STEPS = 25, 80


def step_edges(coverage: Coverage, known: float, start: float, until: float, rate: float) -> Floats:
    """Cut the time around `start` into steps of equal length. `rate` is the events a day."""
    days = (until - start) / DAY
    first = max(known, start - max(_LOOKED_BACK, 2 * days) * DAY)
    if coverage.step != Every.DAY:
        return np.asarray(coverage.edges[(coverage.edges >= first) & (coverage.edges <= until)])
    wanted = max(_EVENTS_A_STEP / max(rate, 1e-9), (until - first) / DAY / _MOST_STEPS)
    length = WEEK * max(min(math.ceil(wanted / WEEK), days // (2 * WEEK)), 1)
    length = DAY * (length if days >= WEEK else 1)
    before = min((start - first) // length, _MOST_STEPS)
    return np.asarray(start + length * np.arange(-before, (until - start) // length + 1))


def charted(
    coverage: Coverage, edges: Floats, seen: Floats, spread: Expectations, level: float, unit: float
) -> dict[str, Any]:
    """Give the chart's figures. A step that the data do not wholly cover has none."""
    running = np.append(0, np.cumsum(np.diff(coverage.edges) * ~coverage.recorded))
    is_whole = np.diff(np.interp(edges, coverage.edges, running)) == 0
    low, high = spread.counts(level)
    series = {"observed": seen, "expected": spread.expected, "low": low, "high": high}
    days = round(float(np.diff(edges).max(initial=0)) / DAY)
    step = {1: "day", WEEK: "week"}.get(days, f"{days // WEEK} weeks")
    return {
        "step": step if coverage.step == Every.DAY else str(coverage.step),
        "dates": [plain_moment(from_seconds(time)) for time in (edges[:-1] + edges[1:]) / 2],
    } | {
        name: [
            round(unit * v, 3) if whole else None
            for v, whole in zip(values.tolist(), is_whole, strict=True)
        ]
        for name, values in series.items()
    }
