"""Layers that the database has computed for the map, kept for the tiles that follow."""

import json
import threading
import time
from dataclasses import dataclass, field

from pyquad.core.density import own_surface
from pyquad.errors import InputError
from pyquad.maps.layer import Layer
from pyquad.store import results
from pyquad.store.bases import FetchedBases
from pyquad.store.maps import queries
from pyquad.store.maps.queries import Query
from pyquad.store.maps.reader import Reader

KEEP_SECONDS = 10
KEEP_LAYERS = 256
KEEP_PIECES = 4_000_000


@dataclass
class _Slot:
    expires: float
    layer: Layer | None = None
    filling: threading.Lock = field(default_factory=threading.Lock)


class LayerCache:
    """A screen of tiles arrives at once. One of its requests asks the database; the rest wait."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._bases = reader, FetchedBases()
        self._slots: dict[str, _Slot] = {}
        self._lock = threading.Lock()
        self._stamp = ""

    def follow(self, stamp: str) -> None:
        """Forget every layer if the store has changed."""
        with self._lock:
            if stamp != self._stamp:
                self._stamp, self._slots = stamp, {}

    def get(self, query: Query, *, fresh: bool = False) -> Layer:
        key = json.dumps(query, sort_keys=True)
        with self._lock:
            if fresh:
                self._slots.pop(key, None)
            self._forget_old()
            slot = self._slots.setdefault(key, _Slot(float("inf")))
        with slot.filling:
            if slot.layer is None:
                try:
                    slot.layer = self._compute(query)
                finally:
                    slot.expires = time.monotonic() + KEEP_SECONDS
            return slot.layer

    def _compute(self, query: Query) -> Layer:
        if "result" in query:
            return Layer.of_result(results.read(self._reader, query["result"]))
        density = self._bases.fetch(self._reader, query)
        if "against" not in query:
            return Layer.of_density(density, queries.during(self._reader, query))
        if density.parent is None or "intersection" in query:
            raise InputError(
                "Only a density on a shared base has a parent, or a union on one base."
            )
        # A value carries its base alone, with all the factors on it multiplied out.
        own = (
            queries.own_factor(self._reader, query["name"])
            if "name" in query
            else own_surface(density)
        )
        return Layer.of_factor(density, own, "ratio to the parent")

    def _forget_old(self) -> None:
        now, newer_pieces = time.monotonic(), 0
        for age, (key, slot) in enumerate(list(reversed(self._slots.items()))):
            if slot.expires < now or age >= KEEP_LAYERS or newer_pieces > KEEP_PIECES:
                del self._slots[key]
            elif slot.layer is not None:
                newer_pieces += len(slot.layer.pieces.z)
