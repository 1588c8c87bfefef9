"""Reasons to doubt a run's alarms that lie in how the events were recorded."""

import logging

import numpy as np

from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage, positions_matter
from pyquad.core.period import Every, Period
from pyquad.estimators.contrast.bursts import BURST_BLOCKS, carry_over
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows
from pyquad.jobs.watch.tensor import Tensor
from pyquad.store.watches.reports import Alarm

log = logging.getLogger(__name__)


def warn_of_positions(alarms: list[Alarm], coverage: Coverage, baseline: int) -> None:
    """Name the alarms that began when the share of events with a position had moved."""
    doubtful = []
    for alarm in alarms:
        every = Every(alarm.every)
        start, end = every.number(alarm.start), every.number(alarm.period)
        before = Period(every.period(start - baseline).since, every.period(start).since)
        since = Period(before.until, every.period(end).until)
        shares = coverage.unlocated_share(before), coverage.unlocated_share(since)
        if positions_matter(*shares):
            doubtful.append((abs(shares[1] - shares[0]), alarm.alarm, shares))
    if doubtful:
        _, number, shares = max(doubtful)
        log.warning(
            "Of the events before alarm %d, %.0f%% have no position, and %.0f%% of those during "
            "it. A place whose events are located more or less often seems to change.%s",
            *(number, 100 * shares[0], 100 * shares[1]),
            f" The like holds for {counted(len(doubtful) - 1, 'other alarm')}."
            * bool(doubtful[1:]),
        )


def warn_of_bursts(tensor: Tensor, every: Every) -> None:
    """The limit takes each period's noise as fresh, which bursts of some days are not."""
    if every in (Every.DAY, Every.WEEK):
        period, series, values = tensor.entries()
        count = int(series.max()) + 1
        tally = Tally.of(series, period, values, count, BURST_BLOCKS[every])
        if carry_over([tally], [ScanWindows.singly(np.ones(count, np.bool_))]):
            log.warning(
                "The events come in bursts that last for days, so an alarm may be one of those, "
                "and false alarms are more frequent than `false_alarm_rate` says."
            )
