"""Exporting and importing densities."""

import logging
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from pyquad._util import progress
from pyquad._util.wording import counted
from pyquad.core.entry import Entry
from pyquad.core.names import check_name
from pyquad.core.queryable import Queryable, check_density
from pyquad.core.where import as_texts
from pyquad.errors import InputError
from pyquad.store.choosing import chosen_names
from pyquad.store.densities import count
from pyquad.store.entries import read_entries, save_entries
from pyquad.store.releases import are_published
from pyquad.store.session import Session
from pyquad.store.stored import StoredDensity

log = logging.getLogger(__name__)

Exportable: TypeAlias = str | Sequence[str | StoredDensity] | Queryable | Mapping[str, Queryable]


def export(
    session: Session,
    densities: Exportable,
    path: str | os.PathLike[str],
    labels: Mapping[str, Any] | None,
    top: int | None,
    format: str | None,
    **raster: Any,
) -> list[str]:
    from pyquad.formats import files, polygons

    format = files.format_for(path, format)
    names, read = _to_export(session, densities, labels, top)
    if not names:
        raise InputError("There is no density to export.")
    if format in polygons.BYTES_PER_RECTANGLE:
        with closing(read()) as entries:
            polygons.check_size(entries, len(names), format)
    with closing(read()) as entries:
        files.write(_with_progress(entries, len(names)), path, format, **raster)
    if not are_published(session, _stored_names(session, densities, names)):
        log.info("A fitted density can show single events: pyquad publish makes one to share.")
    return names


def import_(
    session: Session, path: str | os.PathLike[str], into: str | None, **raster: Any
) -> list[str]:
    from pyquad.formats import files

    entries = files.read(path, **raster)
    names: dict[str, None] = {}

    def renamed() -> Iterator[Entry]:
        for entry in _with_progress(entries, None):
            name = entry.name if into is None else _moved(entry.name, into)
            if name in names:
                raise InputError(f"Two densities in {path} would both be named {name!r}.")
            names[name] = None
            yield replace(entry, name=name)

    with session.transaction(write=True):
        before = count(session)
        save_entries(session, renamed())
        replaced = before + len(names) - count(session)
    if replaced > 0:
        log.info("Replaced %s of the same name.", counted(replaced, "density", "densities"))
    return list(names)


def _to_export(
    session: Session, wanted: Exportable, labels: Mapping[str, Any] | None, top: int | None
) -> tuple[list[str], Callable[[], Generator[Entry]]]:
    """Give the densities' names, and a way to read them."""
    if isinstance(wanted, StoredDensity) and (name := _name_of(session, wanted)):
        return [name], partial(read_entries, session, [name])
    if isinstance(wanted, Queryable):
        wanted = {getattr(wanted, "name", None) or "density": wanted}
    if isinstance(wanted, Mapping):
        given = wanted.items()
        return list(wanted), lambda: (Entry(n, check_density(d).fetch()) for n, d in given)
    listed = [wanted] if isinstance(wanted, str) else list(wanted)
    named = [_name_of(session, item) for item in listed]
    if None in named:
        raise InputError("Several densities need names: give export a mapping from names to them.")
    names = chosen_names(session, [name for name in named if name is not None], labels, top)
    return names, partial(read_entries, session, names)


def _stored_names(session: Session, wanted: Exportable, names: list[str]) -> list[str]:
    """Give the stored densities that an export is made of, or none if that is not known."""
    if not isinstance(wanted, Mapping | Queryable):
        return names
    found = []
    for density in wanted.values() if isinstance(wanted, Mapping) else [wanted]:
        if not (isinstance(density, StoredDensity) and density._session is session):
            return []
        query = density._source.query or {}
        if not (operands := query.get("union") or query.get("intersection") or query.get("name")):
            return []
        found += as_texts(operands)
    return found


def _name_of(session: Session, item: object) -> str | None:
    if isinstance(item, StoredDensity) and item._session is session:
        return item.name
    return item if isinstance(item, str) else None


def _moved(name: str, into: str) -> str:
    """Put a density in another collection, or give one without labels a whole new name."""
    _, slash, labels = name.partition("/")
    return check_name(into, "collection") + slash + labels if slash else into


def _with_progress(entries: Iterable[Entry], size: int | None) -> Iterator[Entry]:
    with progress.task("Densities", size) as advance:
        for entry in entries:
            yield entry
            advance(1)
