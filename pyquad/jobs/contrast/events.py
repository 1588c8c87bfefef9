"""The events of a study, and the blocks of time that keep their bursts together."""

from __future__ import annotations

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
from pyquad.core.period import DAY, EPOCH, WEEK
from pyquad.errors import InputError
from pyquad.estimators.contrast.bursts import BURST_BLOCKS
from pyquad.estimators.contrast.design import SEED
from pyquad.estimators.study_area import polygons
from pyquad.store.events.reader import EventArrays, nothing_selected, read_events
from pyquad.store.events.selection import Selection
from pyquad.store.session import Session

NO_DAY = 0  # any other day is a `date.toordinal`

_FEWEST_BLOCKS = 8  # from which to judge how a place's counts scatter
_MOST_BLOCKS = 400  # of one sample
_RANDOM_BLOCKS = 52


@dataclass(frozen=True, eq=False)
class Sample:
    """Events with a weight above 0. Each is at one of the distinct `addresses`.

    They are on the map, unless they are counted by a `label`: their address may then be NaN.
    """

    addresses: Floats  # rows of longitude and latitude
    address: Ints
    weight: Floats
    day: Ints
    block: Ints
    label: NDArray[np.object_] | None = None
    burst_blocks: int = 1

    @classmethod
    def of(cls, events: Floats, day: Ints, label: NDArray[np.object_] | None = None) -> Sample:
        """Take rows of longitude, latitude and weight."""
        lon, lat, weight = events.T
        distinct, address = np.unique(lon + 1j * lat, return_inverse=True)
        addresses = np.column_stack([distinct.real, distinct.imag])
        return cls(addresses, address, weight.copy(), day, np.zeros(len(lon), np.int64), label)

    @classmethod
    def read(cls, session: Session, selection: Selection, within: BaseGeometry | None) -> Sample:
        if not (found := read_events(session, selection)):
            raise nothing_selected(session, selection)
        return cls.on_ground(found[()], selection.dataset, within)

    @classmethod
    def on_ground(
        cls,
        events: EventArrays,
        dataset: str,
        within: BaseGeometry | None,
        *,
        unlocated: bool = False,
    ) -> Sample:
        """Take the events that are on the map and in the study area. There must be one.

        `unlocated` takes the others too. The first of the events' columns gives their labels.
        """
        if not unlocated and not (on_map := np.abs(events.lat) < tiles.MAX_LATITUDE).all():
            events = events[on_map]
        day = np.nan_to_num(events.time // DAY + EPOCH.toordinal(), nan=NO_DAY).astype(np.int64)
        label = next(iter(events.columns.values()), None)
        sample = cls.of(np.column_stack([events.lon, events.lat, events.weight]), day, label)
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
        label = None if self.label is None else self.label[kept]
        return Sample(self.addresses[used], address, *parts, label, self.burst_blocks)


def in_blocks(
    samples: Sequence[Sample], starts: Sequence[int], enough: Callable[[list[int]], bool]
) -> tuple[list[Sample], str]:
    """Cut samples into weeks from their first days, or into days if weeks are not `enough`.

    That is asked of each sample's number of blocks with events. If days are too few as well, the
    events are put in blocks at random. The second result says which it was.
    """
    for name, days in (("week", WEEK), ("day", 1)):
        blocks = [_numbered(s.day, start, days) for s, start in zip(samples, starts, strict=True)]
        counts = [np.count_nonzero(np.bincount(block[block >= 0])) for block in blocks]
        if enough([int(count) for count in counts]):
            # Only blocks with events count, so that neither a hole nor a stray date joins any.
            joined = math.ceil(max(counts) / _MOST_BLOCKS)
            cut = zip(samples, blocks, strict=True)
            return [_with(sample, block // joined, name) for sample, block in cut], name
    return [_with(sample, np.full(len(sample), -1), "event") for sample in samples], "event"


def in_weeks(sample: Sample) -> tuple[Sample, str]:
    """Do `in_blocks` for one sample."""
    start = int(sample.day.min(where=sample.day != NO_DAY, initial=sample.day.max()))
    (blocked,), blocks = in_blocks([sample], [start], lambda counts: counts[0] >= _FEWEST_BLOCKS)
    return blocked, blocks


def _numbered(day: Ints, start: int, days: int) -> Ints:
    """Number the blocks, with -1 for no day. Less than half a block at the end joins the last."""
    last = max(round((day.max() + 1 - start) / days) - 1, 0)
    return np.where(day == NO_DAY, -1, np.minimum((day - start) // days, last))


def _with(sample: Sample, block: Ints, name: str) -> Sample:
    """Give the events these blocks, and those without one a block at random."""
    known = np.unique(block[block >= 0])
    choices = known if len(known) else np.arange(_RANDOM_BLOCKS)
    drawn = np.random.default_rng([SEED, len(sample)]).choice(choices, len(sample))
    return replace(sample, block=np.where(block < 0, drawn, block), burst_blocks=BURST_BLOCKS[name])
