"""The one reader of events. `read_events` keeps them in memory, and a spool in a file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from pyquad._util import progress
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.names import label_order
from pyquad.errors import InputError
from pyquad.store.events.selection import Selection, text_column, unlocated_events
from pyquad.store.events.slicing import LabelValues, Slicer
from pyquad.store.session import Session

MOST_SLICES = 2_000

# The server packs a slice's events into one value, since a row for each costs the client ten times
# as much. A circle is sent as three float8, in a third of the time that three sends take.
_GROUPED = sql.SQL("""
    SELECT {keys} {gathered} string_agg(event, ''), count(*) OVER ()
    FROM (SELECT {values} {stretch}, circle_send(circle(point({position}), weight)) {time}
          FROM {events} WHERE {condition}) AS chosen ({keys} {texts} stretch, event)
    GROUP BY {keys} stretch""")
_TIME = sql.SQL("|| float8send(coalesce(date_part('epoch', local_time), 'NaN'))")

# The server cannot move a value that is still growing to disk, so each stretch of a long scan
# starts new ones. That bounds its memory, and keeps a value far below the limit of 1 GB.
EVENTS_PER_STRETCH = 2_000_000

# The client holds a value three times while it arrives, so unsliced events come in small ones.
_EVENTS_PER_LONE_STRETCH = 100_000


@dataclass(frozen=True, eq=False)
class EventArrays:
    """Events with a weight above 0, in an order that does not depend on how the table holds them.

    NaN stands for a position or a time that an event lacks, and None for a missing attribute.
    """

    lon: Floats
    lat: Floats
    weight: Floats
    time: Floats  # see core/period.py
    columns: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)

    @property
    def is_located(self) -> Bools:
        return ~np.isnan(self.lon)

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, which: Bools | Ints) -> EventArrays:
        columns = {name: values[which] for name, values in self.columns.items()}
        return EventArrays(
            self.lon[which], self.lat[which], self.weight[which], self.time[which], columns
        )


class Packet(NamedTuple):
    """Some of a slice's events: rows of longitude, latitude, weight and, if asked for, time."""

    labels: LabelValues
    numbers: Floats
    texts: list[NDArray[np.object_]]


def read_events(
    session: Session,
    selection: Selection,
    slicers: Sequence[Slicer] = (),
    *,
    columns: Sequence[str] = (),
    unlocated: bool = False,
) -> dict[LabelValues, EventArrays]:
    """Give the selected events by slice, in the order of the labels. There may be no slice.

    `columns` names attributes, or `category`, to bring as text. `unlocated` adds the events that
    have no position.
    """
    dataset_id = selection.dataset_id(session)
    texts = [text_column(session, dataset_id, name) for name in columns]
    found: dict[LabelValues, list[Packet]] = defaultdict(list)
    for located in [True, False] if unlocated else [True]:
        read = packets(
            session, selection, slicers, MOST_SLICES, timed=True, texts=texts, located=located
        )
        with closing(read):
            for packet in read:
                found[packet.labels].append(packet)
    order = sorted(found, key=lambda labels: (list(map(label_order, labels)), str(labels)))
    slices = {labels: _joined(found.pop(labels), columns) for labels in order}
    return {labels: events for labels, events in slices.items() if len(events)}


def read_with_others(
    session: Session, selection: Selection, slicers: Sequence[Slicer], *, unlocated: bool = False
) -> tuple[dict[LabelValues, EventArrays], list[EventArrays]]:
    """Do `read_events`, and give by category the period's events that `where` does not choose."""
    selection.check_values(session)
    chosen = Selection(selection.dataset, where=selection.where).condition(session)
    other = sql.SQL("CASE WHEN ({}) IS NOT TRUE THEN coalesce(category, '') END").format(chosen)
    if_chosen = sql.SQL("CASE WHEN {} THEN {} END")
    keys = [Slicer("", other), *(replace(s, key=if_chosen.format(chosen, s.key)) for s in slicers)]
    found = read_events(session, replace(selection, where={}), keys, unlocated=unlocated)
    slices = {labels[1:]: events for labels, events in found.items() if labels[0] is None}
    return slices, [events for labels, events in found.items() if labels[0] is not None]


def packets(
    session: Session,
    selection: Selection,
    slicers: Sequence[Slicer],
    most_slices: int,
    *,
    timed: bool = False,
    texts: Sequence[sql.Composable] = (),
    located: bool = True,
) -> Generator[Packet, None, None]:
    """Read the selected events with one statement: those with a position, or those without."""
    size = "SELECT events FROM pyquad.datasets WHERE id = %s"
    length = EVENTS_PER_STRETCH if slicers else min(EVENTS_PER_STRETCH, _EVENTS_PER_LONE_STRETCH)
    stretches = session.scalar(size, [selection.dataset_id(session)]) // length + 1
    stretch = sql.SQL("row_number() OVER () / {}").format(length)
    values = [*(slicer.key for slicer in slicers), *texts]
    query = _GROUPED.format(
        keys=_numbered("key{}, ", len(slicers)),
        texts=_numbered("text{}, ", len(texts)),
        gathered=_numbered("array_agg(text{}), ", len(texts)),
        values=sql.Composed([sql.SQL("{}, ").format(value) for value in values]),
        stretch=stretch if stretches > 1 else 0,
        position=sql.SQL("lon, lat" if located else "'NaN', 'NaN'"),
        time=_TIME if timed else sql.SQL(""),
        events=sql.SQL("pyquad.events") if located else unlocated_events(session),
        condition=selection.condition(session),
    )
    if located:
        selection.check_values(session)
    seen = set()
    with (
        progress.task("Reading events"),
        session.long_read() as cursor,
        closing(cursor.stream(query, binary=True)) as groups,  # type: ignore[type-var]
    ):
        for *keys, packed, count in groups:
            labels = tuple(slicer.value(key) for slicer, key in zip(slicers, keys, strict=False))
            seen.add(labels)
            if max(len(seen), count / stretches) > most_slices:  # as a rule, at the first row
                raise InputError(
                    f"Slicing by {', '.join(s.label for s in slicers if s.term)} gives more than "
                    f"{most_slices:,} slices, which is the limit: use a coarser `by`, or take a "
                    "part at a time with `where`."
                )
            numbers = np.frombuffer(packed, ">f8").astype(np.float64).reshape(-1, 3 + timed)
            yield Packet(labels, numbers, [_shared(column) for column in keys[len(slicers) :]])


def fixed_order(numbers: Floats) -> Ints:
    """Sort by a hash of each event's bits: any fixed order will do, and this one is quick."""
    keys = np.zeros(len(numbers), np.uint64)
    for column in numbers.T:
        if not np.isnan(column).all():
            keys = (keys ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            keys ^= keys >> np.uint64(32)
    return np.argsort(keys)


def nothing_selected(session: Session, selection: Selection) -> InputError:
    """Say why a selection has no events."""
    untimed = "SELECT events > 0 AND first_time IS NULL FROM pyquad.datasets WHERE name = %s"
    if (selection.since or selection.until) and session.scalar(untimed, [selection.dataset]):
        return InputError(
            f"The events of {selection.dataset!r} have no times: leave out `since` and `until`, "
            "or load them again with `time`."
        )
    limits = [f"from {selection.since}"] if selection.since else []
    limits += [f"before {selection.until}"] if selection.until else []
    limits += [f"with {selection.wanted}"] if selection.where else []
    advice = f" {', '.join(limits)}: check `since`, `until` and `where`" if limits else ""
    return InputError(f"The dataset {selection.dataset!r} has no events{advice}.")


def _numbered(template: str, count: int) -> sql.Composable:
    return sql.Composed([sql.SQL(template.format(number)) for number in range(count)])


def _shared(texts: list[Any]) -> NDArray[np.object_]:
    """Keep one copy of each text, as most columns have few."""
    distinct: dict[Any, Any] = {}
    return np.array([distinct.setdefault(text, text) for text in texts], object)


def _joined(parts: list[Packet], columns: Sequence[str]) -> EventArrays:
    numbers = np.concatenate([part.numbers for part in parts]) if parts[1:] else parts[0].numbers
    order = fixed_order(numbers)
    order = order[numbers[order, 2] > 0]
    lon, lat, weight, time = (column[order] for column in numbers.T)
    texts = (np.concatenate(of)[order] for of in zip(*(p.texts for p in parts), strict=True))
    return EventArrays(lon, lat, weight, time, dict(zip(columns, texts, strict=True)))
