"""The events of a study, and the blocks of time that keep their bursts together."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from pyquad import tiles
from pyquad._util.arrays import Bools, Floats, Ints
from pyquad.core.period import DAY, EPOCH
from pyquad.errors import InputError
from pyquad.estimators.contrast.design import SEED
from pyquad.estimators.study_area import polygons
from pyquad.store.events.reader import EventArrays, nothing_selected, read_events
from pyquad.store.events.selection import Selection
from pyquad.store.session import Session

log = logging.getLogger(__name__)

NO_DAY = 0  # any other day is a `date.toordinal`

_MOST_BLOCKS = 400  # of one sample
_RANDOM_BLOCKS = 52


@dataclass(frozen=True, eq=False)
class Sample:
    """Events on the map with a weight above 0. Each is at one of the distinct `addresses`."""

    addresses: Floats  # rows of longitude and latitude
    address: Ints
    weight: Floats
    day: Ints
    block: Ints

    @classmethod
    def of(cls, events: Floats, day: Ints) -> Sample:
        """Take rows of longitude, latitude and weight."""
        kept = (events[:, 2] > 0) & (np.abs(events[:, 1]) < tiles.MAX_LATITUDE)
        lon, lat, weight = events[kept].T
        distinct, address = np.unique(lon + 1j * lat, return_inverse=True)
        addresses = np.column_stack([distinct.real, distinct.imag])
        return cls(addresses, address, weight, day[kept], np.zeros(len(lon), np.int64))

    @classmethod
    def read(cls, session: Session, selection: Selection, within: BaseGeometry | None) -> Sample:
        if not (found := read_events(session, selection)):
            raise nothing_selected(session, selection)
        return cls.on_ground(found[()], selection.dataset, within)

    @classmethod
    def on_ground(cls, events: EventArrays, dataset: str, within: BaseGeometry | None) -> Sample:
        """Take the events that are on the map and in the study area. There must be one."""
        day = np.nan_to_num(events.time // DAY + EPOCH.toordinal(), nan=NO_DAY).astype(np.int64)
        sample = cls.of(np.column_stack([events.lon, events.lat, events.weight]), day)
        if not len(sample):
            raise InputError(f"No event of {dataset!r} is on the map with a weight.")
        if within is not None:
            sample = sample[sample.each(partial(polygons.contains, within))]
            if not len(sample):
                raise InputError(f"No event of {dataset!r} is in the study area (`within`).")
        return sample

    @cached_property
    def total(self) -> float:
        return float(self.weight.sum())

    @property
    def is_weighted(self) -> bool:
        return bool((self.weight != 1).any())

    def each(self, of_points: Callable[[Floats, Floats], NDArray[Any]]) -> NDArray[Any]:
        """Give each event what a function of longitudes and latitudes gives its address."""
        return of_points(*self.addresses.T)[self.address]

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, kept: Bools) -> Sample:
        used = np.bincount(self.address[kept], minlength=len(self.addresses)) > 0
        address = (np.cumsum(used) - 1)[self.address[kept]]
        parts = self.weight[kept], self.day[kept], self.block[kept]
        return Sample(self.addresses[used], address, *parts)


def in_blocks(
    samples: Sequence[Sample], starts: Sequence[int], enough: Callable[[list[int]], bool]
) -> tuple[list[Sample], str]:
    """Cut samples into weeks from their first days, or into days if weeks are not `enough`.

    That is asked of each sample's number of blocks with events. If days are too few as well, the
    events are put in blocks at random. The second result says which it was.
    """
    longest = max(int(s.day.max()) - start for s, start in zip(samples, starts, strict=True))
    for name, days in (("week", 7 * math.ceil((longest + 1) / 7 / _MOST_BLOCKS)), ("day", 1)):
        blocks = [_numbered(s.day, start, days) for s, start in zip(samples, starts, strict=True)]
        if enough([len(np.unique(block[block >= 0])) for block in blocks]):
            return [_with(s, block) for s, block in zip(samples, blocks, strict=True)], name
    return [_with(sample, np.full(len(sample), -1)) for sample in samples], "event"


def note_independence(blocks: str) -> None:
    if blocks == "event":
        log.info(
            "The events have too few dates to show whether they come in bursts, so p takes them "
            "as independent."
        )


def _numbered(day: Ints, start: int, days: int) -> Ints:
    """Number the blocks, with -1 for no day. Less than half a block at the end joins the last."""
    last = max(round((day.max() + 1 - start) / days) - 1, 0)
    return np.where(day == NO_DAY, -1, np.minimum((day - start) // days, last))


def _with(sample: Sample, block: Ints) -> Sample:
    """Give the events these blocks, and those without one a block at random."""
    known = np.unique(block[block >= 0])
    choices = known if len(known) else np.arange(_RANDOM_BLOCKS)
    drawn = np.random.default_rng([SEED, len(sample)]).choice(choices, len(sample))
    return replace(sample, block=np.where(block < 0, drawn, block))
