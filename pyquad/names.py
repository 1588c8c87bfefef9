"""How datasets, collections and densities are named."""

import re
from collections.abc import Iterable

from pyquad.errors import InputError

MAX_NAME_BYTES = 1000
MISSING_LABEL = "(none)"


def check_name(name: str, kind: str) -> str:
    """Return the name of a dataset or collection, or say why it cannot be one."""
    if not name.strip() or "/" in name or "\0" in name:
        raise InputError(f"A {kind} needs a name that is not blank and has no '/', not {name!r}.")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise InputError(f"A {kind}'s name may have at most {MAX_NAME_BYTES} bytes.")
    return name


def density_name(collection: str, label_values: Iterable[str | None]) -> str:
    """Join a collection and its label values with '/', so that different labels never collide."""
    return "/".join([collection, *map(_escape, label_values)])


def _escape(label: str | None) -> str:
    """Percent-encode as little as possible: '50%' stays as it is, 'A/B' becomes 'A%2FB'."""
    if label is None:
        return MISSING_LABEL
    if label == MISSING_LABEL:
        return "%28" + label[1:]
    return re.sub("%(?=2[58F])", "%25", label).replace("/", "%2F")
