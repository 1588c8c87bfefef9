"""What `where` means, whether it chooses among stored events or among the rows of a file.

As it is stored, `where` maps a name to a list of texts. A comparison ends the name, as in
{"mag>=": ["4.5"]}. A column's own name may end like that too, so only the columns can settle it.
"""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from pyquad.core.names import WEEKDAYS
from pyquad.errors import InputError

Where: TypeAlias = Mapping[str, Any] | str | Sequence[str]

# Text that a comparison takes for a number. "1,200" is none, as its comma may mean two things.
NUMBER = (
    r"^[-+]?(([0-9]{1,30}(\.[0-9]{0,30})?|\.[0-9]{1,30})([eE][-+]?[0-9]{1,2})?"
    r"|[0-9]{1,30},([0-9]{1,2}|[0-9]{4,30}))$"
)

_COMPARED = re.compile(r"(?s)(.*?\S)\s*(!=|<=|>=|<|>)")
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Criterion(NamedTuple):
    """A column's value is one of the `values` (=), none of them (!=), or compares so with each.

    With `on_clock` there is no such column, and `name` is the hour or the weekday of the time.
    """

    name: str
    operator: str
    values: list[str]
    on_clock: bool

    @property
    def is_textual(self) -> bool:
        return self.operator in ("=", "!=") and not self.on_clock

    def numbers(self) -> list[float]:
        """Give the values of a criterion that is not textual. Monday is 1."""
        if self.on_clock and self.name == "weekday":
            return [_weekday(value) for value in self.values]
        for value in self.values:
            if self.on_clock and not (re.fullmatch(r"[0-9]{1,2}", value) and int(value) <= 24):
                raise InputError(f"In `where`, an hour is a whole number to 24, not {value!r}.")
            if not re.match(NUMBER, value):
                raise InputError(
                    f"In `where`, {self.operator} compares {self.name!r} with a number, not with "
                    f"{value!r}: for dates, use `since` and `until`."
                )
        return [float(value.replace(",", ".")) for value in self.values]


def plain_where(where: Where | None) -> dict[str, list[str]]:
    """Give `where` as it is stored. It may be a dict, or texts such as "mag>=4.5"."""
    if isinstance(where, Mapping):
        return {str(name): sorted(as_texts(allowed)) for name, allowed in where.items()}
    plain: dict[str, list[str]] = {}
    for text in [] if where is None else as_texts(where):
        name, value = _split(text)
        plain[name] = sorted([*plain.get(name, []), value])
    return plain


def criteria(where: Where | None, columns: Collection[str]) -> list[Criterion]:
    """Read `where` for a table with these columns. A name may still be none of them."""
    known = {column.casefold() for column in columns}
    found = []
    for name, values in plain_where(where).items():
        operator = "="
        if (compared := _COMPARED.fullmatch(name)) and name.casefold() not in known:
            if name.removesuffix("=").casefold() in known:
                name = name.removesuffix("=")
            else:
                name, operator = compared.groups()
                values = [value.strip() for value in values]
        on_clock = name.casefold() in {"hour", "weekday"} - known
        found.append(Criterion(name.casefold() if on_clock else name, operator, values, on_clock))
    return found


def in_words(where: Where | None, *, quoted: bool = False) -> list[str]:
    """Give each criterion for a heading, such as "BATTERY or THEFT", or `quoted` for an error."""
    words = []
    for name, operator, values, _ in criteria(where, ()):
        listed = " or ".join(map(repr, values) if quoted and operator == "=" else values)
        if operator != "=":
            words.append(f"{name} {'not' if operator == '!=' else operator} {listed}")
        elif quoted or re.fullmatch(r"(?i)[^a-z]*|true|false|yes|no|y|n", "".join(values)):
            words.append(f"{name} {listed}")  # a bare number or a yes would say nothing
        else:
            words.append(listed)
    return words


def likely_meant(value: str, known: Collection[str]) -> str | None:
    """Give the known value that differs from this one only by a slip, if there is one."""

    def bare(text: str) -> str:
        return re.sub(r"^0+(?=\d)|\.0+$|[\s_]", "", text.casefold())

    spelt = {bare(text): text for text in sorted(known, reverse=True)}
    if bare(value) in spelt or not re.search(r"[^\W\d]", value):
        return spelt.get(bare(value))
    return next((spelt[t] for t in difflib.get_close_matches(bare(value), spelt, 1, 0.8)), None)


def as_texts(given: object) -> list[str]:
    """Give one value, or several, as a list of texts."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(value) for value in several]


def _split(text: str) -> tuple[str, str]:
    """Cut at the first =, or else at the last < or >."""
    name, equals, value = text.partition("=")
    if equals and name:
        return name + "=" * name.endswith(("<", ">", "!")), value
    if not equals and (match := re.fullmatch(r"(?s)(.+[<>])(.+)", text)):
        return match[1], match[2]
    raise InputError(f"`where` takes such as category=THEFT or mag>=4.5, not {text!r}.")


def _weekday(value: str) -> float:
    for number, name in enumerate(_DAY_NAMES, 1):
        if len(value) >= 3 and name.startswith(value.casefold()):
            return number
    raise InputError(f"In `where`, a weekday is one of {', '.join(WEEKDAYS)}, not {value!r}.")
