"""What is protected, and how far it can move the counts."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints

# An address is a tile of this zoom: 19 m wide at the equator, and 14 m in Chicago. Exact
# coordinates would not do, since a geocoder may place one door a few centimetres apart each time.
ADDRESS_ZOOM = 21


def addresses_of(lon: Floats, lat: Floats) -> Ints:
    """Give each event's address, numbered in Z-order."""
    return tiles.cell(lon, lat) >> 2 * (tiles.MAX_ZOOM - ADDRESS_ZOOM)


def digest(slices: Sequence[Ints]) -> bytes:
    """Give a digest of all that a release depends on: each slice's addresses, in any order."""
    hashed = hashlib.sha256()
    for addresses in slices:
        hashed.update(np.append(len(addresses), np.sort(addresses)).astype(">i8").tobytes())
    return hashed.digest()


@dataclass(frozen=True, eq=False)
class Contributions:
    """The events that count, as each slice's addresses in ascending order.

    Between neighbouring datasets, the counts of any disjoint tiles of whole addresses differ by at
    most `sensitivity`, summed over the tiles and the slices. The number of `units` differs by at
    most 1.
    """

    slices: Sequence[Ints]
    units: int
    sensitivity: int

    @classmethod
    def of_events(cls, slices: Sequence[Ints]) -> Contributions:
        """Take every event. Neighbours differ by one event, added or removed."""
        return cls([np.sort(addresses) for addresses in slices], sum(map(len, slices)), 1)

    @classmethod
    def of_addresses(cls, slices: Sequence[Ints], most: int) -> Contributions:
        """Take at most `most` events of each address. Neighbours differ in any way at one address.

        The events are drawn at random from those of their own address, so no other address has a
        say in it, and each slice keeps its share on average. The draw need not be secret: the
        bound holds whichever are drawn. A change may take `most` events out of some slices and put
        as many into others, so with several slices the sensitivity is twice that.
        """
        address = np.concatenate(slices)
        owner = np.repeat(np.arange(len(slices)), list(map(len, slices)))
        shuffled = np.random.default_rng().permutation(len(address))
        order = shuffled[np.argsort(address[shuffled], kind="stable")]
        address, owner = address[order], owner[order]
        rank = np.arange(len(address)) - np.searchsorted(address, address)
        address, owner = address[rank < most], owner[rank < most]
        ends = np.cumsum(np.bincount(owner, minlength=len(slices)))
        kept = np.split(address[np.argsort(owner, kind="stable")], ends[:-1])
        return cls(kept, int(np.count_nonzero(rank == 0)), most * min(len(slices), 2))
