"""The reference measures along which a slice's past events are spread, beside the ground.

- *Pool*: all the dataset's events, with their hot-spots flattened.
- *Kin*: the other slices, each as far as it foretold this one. Drug offences follow those with
  weapons, and burglaries do not.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csc_array

from pyquad._util.arrays import Floats
from pyquad.estimators.forecasting.history import DailyCounts
from pyquad.estimators.grid.pyramid import TilePyramid
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.multiscale.spreading import Measures, Sources

# Each group adds two weights to learn and two columns to keep, and small ones foretell little.
MOST_KIN = 24

# That is a hundred cells for each weight, as in the pilot.
_MOST_CELLS_TRIED = 5_000

# On each of 51 weights, so the whole prior is about five events.
_PSEUDO_EVENTS = 0.1

# So much of the pool is among the kin, which are then above 0 wherever an event has been.
_POOL_AMONG_KIN = 1e-3


class Kin:
    """A dataset's largest groups of events, as they were known at each of some origins."""

    def __init__(
        self,
        pool: DailyCounts,
        groups: Sequence[DailyCounts],
        known: Mapping[int, Floats],
        zoom: int,
    ) -> None:
        """`known` gives each origin's weight for every day."""
        self.pyramid, self._codes, self._known = TilePyramid.of(zoom, pool.codes), pool.codes, known
        self._kin = [pool, *sorted(groups, key=lambda group: -group.table.nnz)[:MOST_KIN]]
        cells = [np.searchsorted(pool.codes, group.codes) for group in self._kin] * 2
        layout = np.concatenate(cells), np.cumsum([0, *map(len, cells)])
        self._shares, self._pool = {}, {}
        for origin, by_day in known.items():
            counts = [group.table @ by_day for group in self._kin]
            shares = [_shares(part) for part in (*counts, *map(np.sqrt, counts))]
            shape = len(pool.codes), len(shares)
            self._shares[origin] = csc_array((np.concatenate(shares), *layout), shape)
            self._pool[origin] = shares[len(counts)]

    def kinship(self, counts: DailyCounts, sources: Sources) -> Floats:
        """Weigh the groups, plain and flattened, by where a slice's later events fell."""
        origin = sorted(self._known)[(len(self._known) - 1) // 2]
        later = counts.table @ (self._known[origin] == 0)
        tried = np.flatnonzero(later)[:: np.count_nonzero(later) // _MOST_CELLS_TRIED + 1]
        on_kin = self._shares[origin][np.searchsorted(self._codes, counts.codes[tried])]
        shares = np.column_stack([on_kin.toarray(), sources.cell_km2[tried] / sources.ground.km2])
        prior = np.full(shares.shape[1], _PSEUDO_EVENTS)
        weights = mixture_weights(shares, later[tried], prior)[:-1]
        return _shares(weights * [group is not counts for group in self._kin * 2])

    def measures(self, kinship: Floats, origin: int) -> Measures:
        """Give the pool, and a slice's kin."""
        pool = self._pool[origin]
        kin = self._shares[origin] @ kinship + _POOL_AMONG_KIN * pool
        return Measures.of(self.pyramid, np.column_stack([pool, kin]))


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / max(weights.sum(), 1e-300))
