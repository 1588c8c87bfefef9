"""Events read from the database once, and kept by slice in a temporary file."""

import hashlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import IO

import numpy as np

from pyquad._util.arrays import Floats
from pyquad.estimators.grid.event_counts import EventCounts
from pyquad.estimators.points import NoEventsError, Points, note_off_map
from pyquad.store.events.reader import fixed_order, nothing_selected, packets
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import LabelValues, Slicer
from pyquad.store.session import Session

MAX_SLICES = 100_000
EVENT_BYTES = 24
BYTES_IN_MEMORY = 32 << 20
EVENTS_PER_BATCH = 500_000


class Spool:
    """Slices of events, each an (n, 3) array of longitude, latitude and weight.

    Slices and their events come in an order that does not depend on how the table holds them.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._parts: dict[LabelValues, list[tuple[int, int]]] = {}  # offsets and numbers of events
        self._counted = False

    def add(self, labels: LabelValues, events: Floats) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(_in_order(events).tobytes())
        self._parts.setdefault(labels, []).append((offset, len(events)))

    def __len__(self) -> int:
        return len(self._parts)

    def __contains__(self, labels: LabelValues) -> bool:
        return labels in self._parts

    def __iter__(self) -> Iterator[LabelValues]:
        return iter(sorted(self._parts, key=lambda labels: [(v is None, v) for v in labels]))

    def __getitem__(self, labels: LabelValues) -> Floats:
        parts = []
        for offset, count in self._parts[labels]:
            self._file.seek(offset)
            parts.append(np.frombuffer(self._file.read(count * EVENT_BYTES)).reshape(-1, 3).copy())
        return parts[0] if len(parts) == 1 else _in_order(np.concatenate(parts))

    def count(self, labels: LabelValues) -> int:
        return sum(count for _, count in self._parts.get(labels, ()))

    def total_count(self) -> int:
        return sum(map(self.count, self._parts))

    def digest(self, labels: LabelValues) -> str:
        """Give a fingerprint that changes when a slice's positions or weights do."""
        events = self[labels].astype("<f8", copy=False) if labels in self else np.zeros(0)
        return hashlib.sha256(events.data).hexdigest()[:16]

    def counts(self, zoom: int) -> EventCounts:
        """Count all the events that can be fitted, by cell."""
        counts, weighty = None, 0
        for batch in self._batches():
            weighty += int(np.count_nonzero(batch[:, 2]))
            with suppress(NoEventsError):
                more = EventCounts.of(Points.checked(batch[:, :2], batch[:, 2], quiet=True), zoom)
                counts = more if counts is None else counts + more
        if counts is None:
            raise NoEventsError("There are no events on the map with a weight above 0.")
        if not self._counted:
            note_off_map(weighty - counts.count)
        self._counted = True
        return counts

    def _batches(self) -> Iterator[Floats]:
        """Yield all the events, small slices together."""
        batch, count = [], 0
        for labels in self:
            batch.append(self[labels])
            count += len(batch[-1])
            if count >= EVENTS_PER_BATCH:
                yield np.concatenate(batch)
                batch, count = [], 0
        if batch:
            yield np.concatenate(batch)


@contextmanager
def spooled(session: Session, selection: Selection, slicers: Sequence[Slicer]) -> Iterator[Spool]:
    """Read the selected events with one statement. It is an error if there are none."""
    with tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY, prefix="pyquad-") as file:
        spool = Spool(file)
        with closing(packets(session, selection, slicers, MAX_SLICES)) as found:
            for packet in found:
                spool.add(packet.labels, packet.numbers)
        if not len(spool):
            raise nothing_selected(session, selection)
        yield spool


def _in_order(events: Floats) -> Floats:
    return events.take(fixed_order(events), axis=0)
