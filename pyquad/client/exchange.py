"""Exporting and importing densities."""

from __future__ import annotations

import logging
import os
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeAlias

from pyquad import progress
from pyquad.client.choosing import chosen_names
from pyquad.client.densities import Densities
from pyquad.client.entries import read_entries, save_entries
from pyquad.client.stored import StoredDensity
from pyquad.entry import Entry
from pyquad.errors import InputError
from pyquad.names import check_name
from pyquad.queryable import Queryable, check_density
from pyquad.wording import counted

log = logging.getLogger(__name__)

Exportable: TypeAlias = str | Sequence[str | StoredDensity] | Queryable | Mapping[str, Queryable]


class Exchange(Densities):
    """The part of `Database` for exporting and importing densities."""

    def export(
        self,
        densities: Exportable,
        path: str | os.PathLike[str],
        *,
        labels: Mapping[str, Any] | None = None,
        top: int | None = None,
        format: str | None = None,
        zoom: int | None = None,
        quantity: str | None = None,
    ) -> list[str]:
        """Write densities to a file, and give their names.

        `densities` names densities or collections, among which `labels` and `top` choose. It may
        also be any density, such as `a & b`, or a mapping from names to densities. The `format`
        follows the file's name: polygons (geojson, geopackage, geoparquet), coefficients (csv,
        parquet) or a geotiff, whose pixels are tiles of one `zoom` and hold a `quantity`:
        "value", "intensity", "mass" or "events".
        """
        from pyquad.exchange import files

        format = files.format_for(path, format)
        names, entries = self._to_export(densities, labels, top)
        if not names:
            raise InputError("There is no density to export.")
        with closing(entries):
            files.write(
                _with_progress(entries, len(names)), path, format, zoom=zoom, quantity=quantity
            )
        return names

    def import_(
        self,
        path: str | os.PathLike[str],
        *,
        into: str | None = None,
        band: int | None = None,
        zoom: int | None = None,
        max_tiles: int | None = None,
        quantity: str | None = None,
        total: float | None = None,
    ) -> list[str]:
        """Store a file's densities, all or none, each in place of any of its name. Give the names.

        Coefficients come back exactly; `into` puts them in another collection. A GeoTIFF's `band`
        is compressed to `max_tiles` tiles no finer than `zoom`, and named `into` or after the
        file. Its pixels hold a `quantity`, from which, or from `total`, the density has its total.
        """
        from pyquad.exchange import files

        entries = files.read(
            path, band=band, zoom=zoom, max_tiles=max_tiles, quantity=quantity, total=total
        )
        names: dict[str, None] = {}

        def renamed() -> Iterator[Entry]:
            for entry in _with_progress(entries, None):
                name = entry.name if into is None else _moved(entry.name, into)
                if name in names:
                    raise InputError(f"Two densities in {path} would both be named {name!r}.")
                names[name] = None
                yield replace(entry, name=name)

        count = "SELECT count(*) FROM pyquad.densities"
        with self.transaction(write=True):
            before = self.scalar(count)
            save_entries(self, renamed())
            replaced = before + len(names) - self.scalar(count)
        if replaced > 0:
            log.info("Replaced %s of the same name.", counted(replaced, "density", "densities"))
        return list(names)

    def _to_export(
        self, wanted: Exportable, labels: Mapping[str, Any] | None, top: int | None
    ) -> tuple[list[str], Generator[Entry]]:
        if isinstance(wanted, StoredDensity) and (name := self._name_of(wanted)):
            return [name], read_entries(self, [name])
        if isinstance(wanted, Queryable):
            wanted = {getattr(wanted, "name", None) or "density": wanted}
        if isinstance(wanted, Mapping):
            return list(wanted), (Entry(n, check_density(d).fetch()) for n, d in wanted.items())
        listed = [wanted] if isinstance(wanted, str) else list(wanted)
        named = [self._name_of(item) for item in listed]
        if None in named:
            raise InputError(
                "Several densities need names: give export a mapping from names to them."
            )
        names = chosen_names(self, [name for name in named if name is not None], labels, top)
        return names, read_entries(self, names)

    def _name_of(self, item: object) -> str | None:
        if isinstance(item, StoredDensity) and item._session is self:
            return item.name
        return item if isinstance(item, str) else None


def _moved(name: str, into: str) -> str:
    """Put a density in another collection, or give one without labels a whole new name."""
    _, slash, labels = name.partition("/")
    return check_name(into, "collection") + slash + labels if slash else into


def _with_progress(entries: Iterable[Entry], count: int | None) -> Iterator[Entry]:
    with progress.task("Densities", count) as advance:
        for entry in entries:
            yield entry
            advance(1)
