"""The options of a load, and their checks."""

import difflib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, TypedDict

from pyquad.core.period import Moment, parse_moment
from pyquad.core.where import Where, as_texts, plain_where
from pyquad.errors import InputError
from pyquad.loaders.limits import MAX_HEADER_LINE
from pyquad.loaders.source import FileOptions, Hints, Request

# The options that take something else than text. Those of any type are checked as they are read.
_TYPES: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(
        ("swap", "day_first", "ignore_offsets", "full", "allow_truncated"), (bool, "True or False")
    ),
    **dict.fromkeys(("time", "key"), (str | list | tuple, "a column's name or a list of names")),
    **dict.fromkeys(("crs", "timezone", "source_timezone", "near", "since", "until"), (object, "")),
    "header_line": (int, "a whole number"),
    "where": (Mapping | str | list | tuple, "a dict of columns and their values, or texts"),
}


class LoadOptions(TypedDict, total=False):
    """What `load` and `preview` take beside the source. Each is also a flag of `pyquad load`."""

    lon: str | None
    lat: str | None
    point: str | None
    crs: str | int | None
    swap: bool | None
    decimal: str | None
    near: str | Sequence[float] | None
    time: str | Sequence[str] | None
    time_format: str | None
    day_first: bool | None
    ignore_offsets: bool | None
    timezone: str | None
    source_timezone: str | None
    category: str | None
    weight: str | None
    count: str | None
    key: str | Sequence[str] | None
    since: Moment
    until: Moment
    where: Where | None
    full: bool
    encoding: str | None
    delimiter: str | None
    header_line: int | None
    layer: str | None
    allow_truncated: bool


def make_request(options: LoadOptions) -> Request:
    """Check the options, before anything is read."""
    from pyquad.loaders.times.zones import check_zone

    for name, value in options.items():
        _check_type(name, value)
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & {"time", "key"}:
        given[name] = tuple(filter(None, as_texts(given[name])))
    for name in given.keys() & {"timezone", "source_timezone"}:
        given[name] = check_zone(str(given[name]), name)
    given["timezone_is_chosen"] = "timezone" in given
    if "crs" in given:
        given["crs"] = str(given["crs"])
    if "near" in given:
        given["near"] = _place(given["near"])
    _check_values(given)
    since, until = (parse_moment(given[n]) if n in given else None for n in ("since", "until"))
    if since and until and bool(since.tzinfo) == bool(until.tzinfo) and since >= until:
        raise InputError("`since` must be before `until`, which is itself left out.")
    return Request(
        since,
        until,
        plain_where(given.get("where", {})),
        Hints(**{f.name: given[f.name] for f in fields(Hints) if f.name in given}),
        FileOptions(**{f.name: given[f.name] for f in fields(FileOptions) if f.name in given}),
        full=given.get("full", False),
    )


def _check_type(name: str, value: object) -> None:
    if name not in (names := LoadOptions.__annotations__):
        close = difflib.get_close_matches(name, names, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(names)}."
        raise InputError(f"A load has no option {name!r}: {advice}")
    types, description = _TYPES.get(name, (str, "text"))
    if value is not None and not isinstance(value, types):
        raise InputError(f"{name} takes {description}, not {type(value).__name__}.")


def _place(near: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        lon, lat = map(float, near.split(",") if isinstance(near, str) else near)
        if abs(lon) <= 180 and abs(lat) <= 90:
            return lon, lat
    raise InputError(f"`near` takes a longitude and a latitude, such as 2.17,41.39, not {near!r}.")


def _check_values(given: Mapping[str, Any]) -> None:
    if given.get("decimal", ".") not in (".", ","):
        raise InputError(f"`decimal` takes '.' or ',', not {given['decimal']!r}.")
    if not 0 <= given.get("header_line", 0) <= MAX_HEADER_LINE:
        raise InputError(f"`header_line` takes a line up to {MAX_HEADER_LINE:,}, or 0 for none.")
    if given.get("full") and given.get("allow_truncated"):
        raise InputError(
            "`full` would delete the events that a cut-off file has lost: leave out either it or "
            "`allow_truncated`."
        )
