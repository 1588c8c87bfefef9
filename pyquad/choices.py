"""Options that take one of a few words."""

from enum import StrEnum
from typing import TypeVar

from pyquad.errors import InputError

Choice = TypeVar("Choice", bound=StrEnum)


def one_of(choices: type[Choice], word: str, flag: str) -> Choice:
    """Give the member that a word names, or list those that `flag` takes."""
    if word not in list(choices):
        raise InputError(f"{flag} is one of {', '.join(choices)}, not {word!r}.")
    return choices(word)
