"""Tidying column names, and matching them as words: "Straße_Nr" is "STRASSE NR"."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from pyquad.errors import InputError
from pyquad.loaders.glossary import in_english
from pyquad.loaders.limits import check_columns

_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "ı": "i", "đ": "d"})


def column_names(cells: Iterable[object]) -> list[str]:
    """Tidy a header: no stray spaces, a name for every column, and no name twice."""
    given = list(cells)
    check_columns(len(given))
    names: dict[str, str] = {}
    for number, cell in enumerate(given, 1):
        text = re.sub(r"[\x00-\x1f\ufeff\u200b]", " ", "" if cell is None else str(cell))
        name = stem = " ".join(text.split()) or f"column_{number}"
        if stem == "*" or (stem.startswith("^") and stem.endswith("$")):
            name = stem = f"_{stem}"  # Polars would take it for a pattern
        copy = 1
        while name.casefold() in names:
            copy += 1
            name = f"{stem}_{copy}"
        names[name.casefold()] = name
    return list(names.values())


def fold(text: str) -> str:
    """Give lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Give a name's words and numbers, folded and with one space between them."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", in_english(unicodedata.normalize("NFKC", name)))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", fold(spaced)))


def vocabulary(entries: str) -> re.Pattern[str]:
    """Compile words to search for in `words(name)`. A * stands for any letters, _ for a space."""
    patterns = (entry.replace("*", r"\w*").replace("_", " ?") for entry in fold(entries).split())
    return re.compile(rf"\b(?:{'|'.join(patterns)})\b")


_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    lambda name: words(name).replace(" ", ""),
)


def find_column(wanted: str, columns: Sequence[str], parameter: str) -> str:
    """Give the column that a user means, whose name may differ in case and punctuation."""
    for same in _SPELLINGS:
        matches = [name for name in columns if same(name) == same(wanted)]
        if len(matches) == 1:
            return matches[0]
    close = difflib.get_close_matches(wanted, columns, n=1)
    advice = f"did you mean {close[0]!r}?" if close else f"the columns are {listed(columns)}."
    raise InputError(f"There is no column {wanted!r} (`{parameter}`): {advice}")


def has_column(columns: Iterable[object], wanted: str) -> bool:
    """Tell whether `find_column` has one to give."""
    return any(same(str(name)) == same(wanted) for name in columns for same in _SPELLINGS)


def find_columns(wanted: Sequence[str], columns: Sequence[str], parameter: str) -> tuple[str, ...]:
    """Give several columns. "Date,Time" names two, unless one column is called that."""
    known = {name.casefold() for name in columns}
    names = [
        n for text in wanted for n in ([text] if text.casefold() in known else text.split(","))
    ]
    return tuple(dict.fromkeys(find_column(name, columns, parameter) for name in names))


def listed(names: Sequence[str], most: int = 30) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more
