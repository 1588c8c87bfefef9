"""Labels in plain words: the hour "18" of a fit by hour:6 is 18:00–24:00."""

import calendar
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from pyquad.core.names import MISSING_LABEL, WEEKDAYS, readable
from pyquad.core.where import in_words
from pyquad.store.events.slicing import ATTRIBUTE_PREFIX, label_of


def _week(value: str) -> str:
    monday = date.fromisoformat(f"{value}-1")
    return f"week of {monday.day} {monday:%b %Y}"


_CALENDAR: dict[str, Callable[[str], str]] = {
    "weekday": lambda value: calendar.day_name[WEEKDAYS.index(value)],
    "week": _week,
    "month": lambda value: f"{date.fromisoformat(f'{value}-01'):%B %Y}",
    "month_of_year": lambda value: f"{date(2000, int(value), 1):%B}",
}


def value_text(label: str, value: Any, by: Sequence[Any]) -> str:
    """Write a label's value. `by` holds the terms that its collection was fitted by, if known."""
    if not isinstance(value, str):
        return MISSING_LABEL if value is None else json.dumps(value, ensure_ascii=False)
    term = _terms(by).get(label, "")
    if not term.startswith(ATTRIBUTE_PREFIX):
        with suppress(ValueError, OverflowError):  # a label saved by hand may be anything
            if label in _CALENDAR:
                return _CALENDAR[label](value)
            if label == "hour" and 0 <= (start := int(value)) < 24:
                end = min(start + int(term.partition(":")[2] or 1), 24)
                return f"{start:02}:00–{end:02}:00" if term else f"from {start:02}:00"
    return value


def in_order(labels: Mapping[str, Any], by: Sequence[Any]) -> list[str]:
    """List labels as the terms of the fit came, which the database does not keep."""
    terms = _terms(by)
    return [name for name in terms if name in labels] + sorted(labels.keys() - terms.keys())


def labels_text(labels: Mapping[str, Any], by: Sequence[Any]) -> str:
    """Write labels, or a filter that allows a list of values for some."""

    def allowed(name: str) -> str:
        values = labels[name] if isinstance(labels[name], list) else [labels[name]]
        return " or ".join(value_text(name, value, by) for value in values)

    return " · ".join(map(allowed, in_order(labels, by)))


def density_text(density: Mapping[str, Any]) -> str:
    """Name a density within its collection. One that was saved by hand keeps its own name."""
    if density["by"] and density["labels"]:
        return with_selection(labels_text(density["labels"], density["by"]), density)
    return with_selection(readable(density["name"].partition("/")[2] or density["name"]), density)


def with_selection(text: str, density: Mapping[str, Any]) -> str:
    """Add which events a density was made from, where its labels do not say so."""
    where = density.get("where")
    if not isinstance(where, dict):
        return text
    unsaid = {name: values for name, values in where.items() if name not in density["labels"]}
    return " · ".join([text, *in_words(unsaid)])


def as_stored(word: str) -> str:
    """Write a day or an hour as a density's name has it: Sat for Saturday, and 18 for 18:00."""
    for day, name in zip(WEEKDAYS, calendar.day_name, strict=True):
        if len(word) > len(day) and name.casefold().startswith(word.casefold()):
            return day
    return word.partition(":")[0] if word[:1].isdigit() else word.strip("·")


def _terms(by: Sequence[Any]) -> dict[str, str]:
    return {label_of(term): term for term in by if isinstance(term, str)}
