"""The slices of a release. They follow from the arguments, as a label could give an event away."""

import datetime as dt
import itertools
import math
from collections.abc import Mapping, Sequence

from pyquad.core.names import WEEKDAYS, label_order
from pyquad.core.period import Every
from pyquad.core.where import Criterion
from pyquad.errors import InputError
from pyquad.store.events.reader import MOST_SLICES
from pyquad.store.events.slicing import Slicer

PERIODS = {
    "week": "{0[0]:04}-W{0[1]:02}",
    "month": "{1.year:04}-{1.month:02}",
    "year": "{1.year:04}",
}


def stated_slices(
    slicers: Sequence[Slicer],
    criteria: Sequence[Criterion],
    since: dt.datetime | None,
    until: dt.datetime | None,
) -> list[tuple[str, ...]]:
    """Give every combination of the labels' values, whether or not any event has it."""
    stated = {c.name.casefold(): c for c in criteria if c.operator == "="}
    values = [_values(slicer, stated, since, until) for slicer in slicers]
    if math.prod(map(len, values)) > MOST_SLICES:
        raise InputError(f"A release may have at most {MOST_SLICES:,} maps: use a coarser `by`.")
    return list(itertools.product(*values))


def _values(
    slicer: Slicer,
    stated: Mapping[str, Criterion],
    since: dt.datetime | None,
    until: dt.datetime | None,
) -> Sequence[str]:
    word, _, width = slicer.term.partition(":")
    chosen = stated.get(slicer.label.casefold())
    on_clock = [int(n) for n in chosen.numbers()] if chosen and chosen.on_clock else None
    if word == "hour":
        hours = int(width or 1)
        return sorted({slicer.spell(hour // hours * hours) for hour in on_clock or range(24)})
    if word == "weekday":
        return [WEEKDAYS[day - 1] for day in sorted(set(on_clock or range(1, 8)))]
    if word == "month_of_year":
        return [slicer.spell(month) for month in range(1, 13)]
    if word in PERIODS:
        if since is None or until is None:
            raise InputError(f"To publish by {word}, give both `since` and `until`.")
        every, last = Every(word), until - dt.timedelta.resolution
        numbers = range(every.number(since), every.number(last) + 1)[: MOST_SLICES + 1]
        return [PERIODS[word].format(d.isocalendar(), d) for d in map(every.first_day, numbers)]
    if chosen is None:
        raise InputError(
            f"A label that is taken from the events could give one away: state each {slicer.label} "
            f"to publish with `where`, as {slicer.label}=VALUE."
        )
    return sorted(set(chosen.values), key=label_order)
