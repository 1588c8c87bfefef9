"""Results go to standard output; notes and progress go to standard error."""

import json
import logging
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import cache
from typing import TYPE_CHECKING, Any

from pyquad import Table
from pyquad._util.progress import Advance

if TYPE_CHECKING:
    from rich.progress import Progress


def result(document: Mapping[str, Any], text: str, *, as_json: bool) -> None:
    """Print one result: the document for scripts, or the text for people."""
    print(to_json(document) if as_json else "\n".join(map(printable, text.split("\n"))))


def table(
    found: Table, *, as_json: bool, units: Mapping[str, str] | None = None, exact: bool = False
) -> None:
    """Print rows: a JSON list of objects, or aligned columns with `units` in their headings.

    Columns show six digits of a float, unless they are `exact`. See also `to_json`.
    """
    if as_json:
        print(to_json(found.to_records(), exact=exact))
        return
    units = units or {}
    headings = [f"{name} ({units[name]})" if name in units else name for name in found.columns]
    columns = ([row[position] for row in found.rows] for position in range(len(headings)))
    numeric = [
        all(isinstance(v, int | float | Decimal | None) for v in values) for values in columns
    ]
    texts = [tuple(_cell(value, exact) for value in row) for row in found.rows]
    aligned(Table(headings, texts), numeric)


def aligned(texts: Table, to_the_right: Sequence[bool]) -> None:
    """Print a table of text in columns."""
    lines = [list(map(printable, line)) for line in (texts.columns, *texts.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines if texts.columns else []:
        cells = zip(line, widths, to_the_right, strict=True)
        print("  ".join(t.rjust(w) if right else t.ljust(w) for t, w, right in cells).rstrip())


def note(text: str) -> None:
    """Tell the user something that is not the result."""
    print(printable(text), file=sys.stderr)


def printable(text: str) -> str:
    """Spell out control characters, so that a label cannot drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def to_json(document: object, *, exact: bool = False) -> str:
    """Give strict JSON. NaN and the infinities become null, or if `exact` their names."""
    return json.dumps(_plain(document, exact), ensure_ascii=False)


class NoteHandler(logging.Handler):
    """Shows what the library logs as notes."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword

    def emit(self, record: logging.LogRecord) -> None:
        note("Warning: " * (record.levelno >= logging.WARNING) + self._reword(record.getMessage()))


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[Advance]:
    """Show a bar while the work lasts, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    bars = _bars()
    bar = bars.add_task(printable(description), total=total)
    bars.start()
    try:
        yield lambda amount: bars.advance(bar, amount)
    finally:
        bars.remove_task(bar)
        if not bars.tasks:
            bars.stop()


@cache
def _bars() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


def _cell(value: object, exact: bool) -> str:
    if value is None:
        return ""
    if isinstance(value, bytes):
        return str(_plain(value, exact))
    if isinstance(value, float) and exact:
        return repr(value).removesuffix(".0")
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return to_json(value, exact=exact) if isinstance(value, dict | list | bool) else str(value)


def _plain(value: Any, exact: bool) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, exact) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, exact) for item in value]
    if isinstance(value, Decimal):
        value = int(value) if math.isfinite(value) and value == int(value) else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value) if exact else None
    if isinstance(value, bytes):
        return f"\\x{value.hex()}"  # as PostgreSQL writes it
    if value is None or isinstance(value, str | int | float):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
