"""What the slices of one collection share."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyquad.estimators.grid.cells import Cells
from pyquad.estimators.study_area.strays import Footprint

if TYPE_CHECKING:
    from pyquad.estimators.factors.parent import Parent


@dataclass(frozen=True, eq=False, repr=False)
class PooledEvents:
    """A collection's events, counted at its zoom. `for_collection` makes one.

    It is immutable and compared by its events, so what is costly to derive from them can be cached
    in each process, however often the pool itself is sent there.
    """

    counts: Cells
    events: int
    footprint: Footprint
    borrow: bool  # whether a slice may learn from the others, beyond sharing their zoom and floor
    parent: Parent | None = None  # what the slices multiply, if they do not stand alone
    area_zoom: int | None = None  # that of a study area's cells, unless it is the counts' own
    is_zoom_stated: bool = True

    @cached_property
    def digest(self) -> bytes:
        hashed = hashlib.sha256(repr((self, self.footprint.zoom)).encode())
        for array in (self.counts.codes, self.counts.mass, self.footprint.codes):
            hashed.update(array.tobytes())
        return hashed.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PooledEvents) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 1.0.0 pickled the footprint as `body`."""
        vars(self).update({"footprint" if name == "body" else name: v for name, v in state.items()})

    def __deepcopy__(self, memo: dict[int, Any]) -> PooledEvents:
        return self  # scikit-learn's clone copies every parameter

    def __repr__(self) -> str:
        use = "to borrow from" if self.borrow else "not to borrow from"
        return f"<{self.events:,} pooled events at zoom {self.counts.zoom}, {use}>"
