"""The options of a load, and the sources that its arguments name."""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypedDict

from pyquad.client.events.selection import Moment, Where, parse_moment
from pyquad.errors import InputError
from pyquad.loaders.source import Hints, Reading, Request, Source


class LoadOptions(TypedDict, total=False):
    """What `load` and `preview` take beside the source. Each is also a flag of `pyquad load`."""

    lon: str | None
    lat: str | None
    point: str | None
    crs: str | int | None
    swap: bool | None
    decimal: str | None
    time: str | Sequence[str] | None
    time_format: str | None
    day_first: bool | None
    ignore_offsets: bool | None
    timezone: str | None
    category: str | None
    weight: str | None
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

    for name in options.keys() - LoadOptions.__annotations__.keys():
        raise InputError(f"A load has no option {name!r}.")
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & {"time", "key"}:
        given[name] = tuple(filter(None, _as_list(given[name])))
    for name, convert in (("crs", str), ("timezone", lambda zone: check_zone(str(zone)))):
        if name in given:
            given[name] = convert(given[name])
    if given.get("decimal", ".") not in (".", ","):
        raise InputError(f"--decimal takes . or , and not {given['decimal']!r}.")
    if not 0 <= given.get("header_line", 0) <= 10_000:
        raise InputError("--header-line takes a line from 1 to 10,000, or 0 for no header.")
    since, until = (parse_moment(given[n]) if n in given else None for n in ("since", "until"))
    return Request(
        since,
        until,
        {name: _as_list(allowed) for name, allowed in given.get("where", {}).items()},
        Hints(**{f.name: given[f.name] for f in fields(Hints) if f.name in given}),
        Reading(**{f.name: given[f.name] for f in fields(Reading) if f.name in given}),
        full=given.get("full", False),
    )


def open_sources(source: Any) -> list[Source]:
    """Give the sources that a path, pattern, URL, preset, stream or frame stands for, or a list."""
    from pyquad.loaders import portals
    from pyquad.loaders.files import source as files

    if isinstance(source, Source):
        return [source]
    if isinstance(source, list | tuple) and not (source and isinstance(source[0], dict)):
        return [opened for item in source for opened in open_sources(item)]
    if hasattr(type(source), "read") or hasattr(source, "readline"):
        return [files.StreamSource(source)]
    if not isinstance(source, str | os.PathLike):
        from pyquad.loaders.data_frames import FrameSource

        return [FrameSource(source)]
    if source == "-":
        return [files.StreamSource(sys.stdin)]
    if isinstance(source, str) and portals.recognises(source) and not os.path.isfile(source):  # noqa: PTH113
        return [portals.open_portal(source)]
    if re.match(r"\w\w+://", str(source)):
        raise InputError("Only http and https URLs can be loaded: for a database, see --table.")
    return [_file_source(path) for path in files.find_files(source)]


def default_name(sources: Sequence[Source]) -> str:
    """Name a dataset after its source, or after the words that its sources' names share."""
    names = [source.name for source in sources]
    if len(set(names)) > 1:
        split = [re.findall(r"([\W_]*)([^\W_]+)", name) for name in names]
        shared = set.intersection(*({word for _, word in pairs} for pairs in split))
        names = ["".join(gap + word for gap, word in split[0] if word in shared).strip("-_. ")]
    if not names[0]:
        raise InputError("The dataset needs a name: give one with --name.")
    return names[0]


def _file_source(path: Path) -> Source:
    from pyquad.loaders.files import source as files

    if stat.S_ISFIFO(path.stat().st_mode):
        return files.StreamSource(path.open("rb"), owned=True)
    return files.FileSource(path)


def _as_list(values: Any) -> list[str]:
    return [str(v) for v in values] if isinstance(values, list | tuple | set) else [str(values)]
