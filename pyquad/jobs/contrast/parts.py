"""Asking one question of each slice of the events, as `by` does."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pyquad._util import progress
from pyquad._util.wording import counted
from pyquad.core.density import Density
from pyquad.core.names import MISSING_LABEL
from pyquad.errors import InputError
from pyquad.jobs.contrast.addresses import warn_of_coordinates
from pyquad.jobs.contrast.request import Question
from pyquad.jobs.fit.notes import some_of
from pyquad.results.contrast import summary
from pyquad.results.kind import Row
from pyquad.store.events.slicing import LabelValues, Slicer

log = logging.getLogger(__name__)

T = TypeVar("T")


class Assessment(NamedTuple):
    """What was found in one slice: its rows, the `figures` for its params, and its surface."""

    rows: list[Row]
    figures: dict[str, Any]
    surface: Density | None = None


def part_name(slicers: Sequence[Slicer], values: LabelValues) -> str:
    """Give the words for a slice, such as "THEFT, Sat" or "hour 06"."""
    words = []
    for slicer, value in zip(slicers, values, strict=True):
        speaks_for_itself = slicer.term in ("category", "weekday", "week", "month", "year")
        text = MISSING_LABEL if value is None else value
        words.append(text if speaks_for_itself else f"{slicer.label} {text}")
    return ", ".join(words)


def assess_each(
    slices: Mapping[str, T], assess: Callable[[T], Assessment]
) -> dict[str, Assessment]:
    """Pass over the slices that cannot be tested, unless that is all of them."""
    found, errors = {}, {}
    with progress.task("Testing each slice", len(slices)) as advance:
        for name, events in slices.items():
            try:
                found[name] = assess(events)
            except InputError as error:
                errors[name] = error
            advance(1)
    if not found:
        raise next(iter(errors.values()))
    if errors:
        log.warning("Did not test %s, with too few events.", some_of(errors))
    return found


def joined(
    found: Mapping[str, Assessment], question: Question, *, is_sliced: bool
) -> tuple[list[Row], dict[str, Any]]:
    """Give all the rows, and the params that every risk and change has."""
    rows = [
        {"part": name} | row if is_sliced else row
        for name, part in found.items()
        for row in part.rows
    ]
    figures = [part.figures for part in found.values()]
    warn_of_coordinates(rows)
    if len(found) > 1:
        log.warning(
            "Each of the %s is tested by itself, so one in %.0f may have a finding by chance.",
            counted(len(found), "slice"),
            1 / question.significance,
        )
    if independent := [name for name, part in found.items() if part.figures["blocks"] == "event"]:
        log.info(
            "The events%s have too few dates to show whether they come in bursts, so p takes them "
            "as independent.",
            f" of {some_of(independent)}" if is_sliced else "",
        )
    if bursty := [name for name, part in found.items() if part.figures["carry_over"]]:
        log.info(
            "The events%s come in bursts that last for days, and p allows for that.",
            f" of {some_of(bursty)}" if is_sliced else "",
        )
    spots: dict[str, Any] = {}
    for of_part in figures:
        spots |= of_part.pop("spots", {})
    return rows, {
        "note": summary(rows, "region" if question.has_regions else "area", question.significance),
        "regions": question.has_regions,
        "level": question.level,
        "significance": question.significance,
        "spots": spots,
    } | max(figures, key=lambda of_part: of_part["zoom"] or 0)
