"""The events behind a stored density: those that it was fitted to, or that a forecast learned."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from pyquad.core.where import plain_where
from pyquad.store.events.reader import Packet, packets
from pyquad.store.events.selection import Selection, attribute_names, text_column
from pyquad.store.events.slicing import parse_slicers
from pyquad.store.fits import Recipe
from pyquad.store.session import Session

# How portals name the column that says where an event was, the most telling first.
_ADDRESSES = (
    r"(\w+ )?address",
    r"(hundred |street )?block",
    r"intersection",
    r"(on )?street( name)?",
    r"location",
)


@dataclass(frozen=True)
class EventsBehind:
    """The slice with some `labels` of a selection that was cut `by` some terms."""

    selection: Selection
    by: list[str]
    labels: Mapping[str, Any]

    @classmethod
    def of(cls, labels: Mapping[str, Any], params: Mapping[str, Any]) -> EventsBehind | None:
        """Read a density's record. One that was saved by hand, or imported, may have none."""
        for key in ("fit", "forecast"):
            if isinstance(record := params.get(key), dict) and "dataset" in record:
                recipe = Recipe.from_json(record)
                if key == "forecast":
                    recipe = replace(
                        recipe, since=record.get("events_from"), until=record.get("events_until")
                    )
                return cls(recipe.training(), recipe.by, labels)
        return None

    def read(self, session: Session) -> Iterator[Packet]:
        """Give the events as the dataset has them now, with their addresses if it has any."""
        dataset_id = self.selection.dataset_id(session)
        slicers = parse_slicers(session, dataset_id, self.by)
        wanted = tuple(self.labels.get(slicer.label) for slicer in slicers)
        names = attribute_names(session, dataset_id)
        addresses = [
            text_column(session, dataset_id, name)
            for pattern in _ADDRESSES
            for name in names
            if re.fullmatch(pattern, name.replace("_", " "), re.IGNORECASE)
        ]
        # Whether an event is of the slice is decided on the server for the commonest label.
        selection = self.selection
        if isinstance(category := self.labels.get("category"), str) and "category" in self.by:
            where = plain_where(selection.where) | {"category": [category]}
            selection = replace(selection, where=where)
        read = packets(session, selection, slicers, 2**31, texts=addresses[:1])
        with closing(read):
            yield from (packet for packet in read if packet.labels == wanted)


def labels_and_params(session: Session, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    labels, params = session.query("SELECT labels, params FROM pyquad._row_of(%s)", [name]).rows[0]
    return labels, params
