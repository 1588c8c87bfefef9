"""The bases that a connection has fetched, so that a collection's is read once for all of it."""

from collections.abc import Mapping
from typing import Any

from pyquad.core.density import Density, own_surface
from pyquad.store import literals
from pyquad.store.table import StatementRunner

BASES_KEPT = 4  # a large one takes 10 MB, and few programs go between more collections than this


class FetchedBases:
    """Bases by the digests of their contents. A refit makes another digest, so none goes stale."""

    def __init__(self) -> None:
        self._latest_last: dict[int, Density] = {}

    def fetch(self, source: StatementRunner, query: Mapping[str, Any]) -> Density:
        """Give the density of a query, as pyquad._factored_query takes it."""
        known = dict(self._latest_last)  # another thread may drop one meanwhile
        ((digest, *fields),) = source.query(
            """SELECT digest, (factor)._tiles, (factor)._heights, (factor)._edges, (factor)._levels,
                      pyquad.total(factor), (base)._tiles, (base)._heights, (base)._edges,
                      (base)._levels
               FROM pyquad._fetched(%s, %s::bigint[])""",
            [literals.to_jsonb(query), list(known)],
        ).rows
        density = literals.density_from(fields[:5])
        if digest is None:
            return density
        if digest not in known:
            known[digest] = Density(literals.surface_from(fields[5:]), None)
        known[digest] = known.pop(digest)
        self._latest_last = dict(list(known.items())[-BASES_KEPT:])
        return Density(own_surface(density), density.total, known[digest])
