"""The share of events to expect on each lixel: the multiscale mixture, on a network.

    p(i) = Σₖ wₖ pₖ(i)

The components are the lixel's own counts, each reference measure g, and the counts spread along
each measure by each kernel K:

    pₖ(i) = g(i) Σⱼ K(i, j) n(j) / (K g)(j) / N

The weights maximise the leave-one-out likelihood. docs/methods/streets.md has the whole method.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.multiscale.mixture import mixture_weights
from pyquad.estimators.streets.lixels import Incidents, Lixels, systematic_sample

# These are as on the plane, for the reasons in docs/methods/multiscale.md.
_DISCOUNTS = (0, 1, 4, 16)
_PRIOR_EVENTS = 2.0
_SAMPLE = 4_000
_FLOOR = 1e-4

# Of a measure's mean, added everywhere, so that an event far from all of it can still be spread.
_LEAK = 1e-3
# Another class is taken to be like the chosen events as far as this many of them do not show else.
_PRIOR_OF_CLASSES = 10.0
# A shop's thefts would lend it many robberies, though it has had few. So a lixel with fewer events
# than the mixture expects is drawn down, by a gamma prior worth this many. 4 to 30 do as well.
_TRUST = 5.0


class LixelShares(NamedTuple):
    """Each lixel's share of the events, and the weights that the kinds of component earned."""

    shares: Floats
    weights: dict[str, float]


class _Measures(NamedTuple):
    """Reference measures as columns that sum to 1, and K g for each kernel."""

    names: list[str]
    values: Floats
    smoothed: list[Floats]


class StreetModel:
    """What is known of a network apart from the events that it is asked about.

    `others` has, for each other class of events, their lixels. `by_traffic` is in proportion to the
    events that each lixel's traffic would bring.
    """

    def __init__(
        self, lixels: Lixels, others: Sequence[Ints] = (), by_traffic: Floats | None = None
    ) -> None:
        self._lixels, self._length = lixels, lixels.stretches.lengths
        fixed = {"length": self._length, "junctions": lixels.at_junction, "ends": lixels.at_end}
        self._fixed = self._measures(
            fixed | ({} if by_traffic is None else {"traffic": by_traffic})
        )
        self._others = None
        if others := [lixel for lixel in others if len(lixel)]:
            of_class = np.repeat(np.arange(len(others)), list(map(len, others)))
            counts = np.ones(len(of_class)), (np.concatenate(others), of_class)
            self._others = sparse.csr_array(counts, (len(lixels), len(others)))

    def fit(self, incidents: Incidents) -> LixelShares:
        lixels, weight = self._lixels, incidents.weight
        weight = weight * weight.sum() / (weight @ weight)  # they sum to Kish's effective number
        sample, counts = systematic_sample(weight, _SAMPLE)
        is_first = np.diff(incidents.lixel, prepend=-1) > 0
        occupied, at = incidents.lixel[is_first], np.cumsum(is_first) - 1
        rows, row, lost = incidents.lixel[sample], at[sample], weight[sample]
        # Counting each incident as 1 is the steadier if a few of them weigh much.
        amounts = np.column_stack([np.bincount(at), np.bincount(at, weight)]).astype(np.float64)
        taken = np.column_stack([np.ones(len(rows)), lost])
        if np.ptp(weight) == 0:
            amounts, taken = amounts[:, :1], taken[:, :1]

        own, own_without = _own_counts(amounts, taken, row)
        families = [self._fixed, *self._borrowed(rows, counts)]
        columns = [own_without, *(measures.values[rows] for measures in families)]
        names = ["own events"] * own.shape[1] + [n for measures in families for n in measures.names]
        remaining = np.maximum(amounts.sum(axis=0) - taken, 1e-12)
        spreads = []
        for measures in families:
            for kernel, smoothed in zip(lixels.kernels, measures.smoothed, strict=True):
                sent = amounts[:, None, :] / smoothed[occupied, :, None]  # lixel, measure, amount
                got = kernel.apply(sent.reshape(len(sent), -1), occupied, rows)
                itself = (kernel.diagonal[rows, None] / smoothed[rows])[:, :, None] * taken[:, None]
                without = (got.reshape(itself.shape) - itself).clip(0) / remaining[:, None]
                columns.append((without * measures.values[rows, :, None]).reshape(got.shape))
                names += [name for name in measures.names for _ in amounts.T]
                spreads.append((kernel, measures.values, sent / amounts.sum(axis=0)))

        prior = np.full(len(names), _PRIOR_EVENTS / len(names))
        weights = mixture_weights(np.hstack(columns), counts, prior)
        of_columns = iter(np.split(weights, np.cumsum([part.shape[1] for part in columns])))
        shares = lixels.sums(occupied, own @ next(of_columns))
        for measures in families:
            shares += measures.values @ next(of_columns)
        for (kernel, values, sent), part in zip(spreads, of_columns, strict=False):
            mixed = np.einsum("ima,ma->im", sent, part.reshape(sent.shape[1:]))
            shares += np.einsum("im,im->i", values, kernel.apply(mixed, occupied))
        counted, expected = lixels.sums(incidents.lixel, weight), shares * weight.sum()
        shares *= ((counted + _TRUST) / (expected + _TRUST)).clip(max=1)
        shares = (1 - _FLOOR) * shares / shares.sum() + _FLOOR * self._length / self._length.sum()
        earned = {
            name: float(weights[np.equal(names, name)].sum()) for name in dict.fromkeys(names)
        }
        return LixelShares(shares, earned)

    def _borrowed(self, rows: Ints, counts: Floats) -> list[_Measures]:
        """Give measures made of the other classes, each weighed by how well it foretells `rows`."""
        if self._others is None:
            return []
        kernels, sizes = self._lixels.kernels, self._others.sum(axis=0)
        smoothed = [of_kernel[:, 0] for of_kernel in self._fixed.smoothed]
        block = next(k for k, kernel in enumerate(kernels) if kernel.name == "around 200 m")
        knots = kernels[block].knots
        around = knots[rows] @ (knots.T @ self._others.multiply(1 / smoothed[block][:, None]))
        length = self._fixed.values[:, 0]
        likely = (self._others[rows].toarray() + length[rows, None] * around.toarray()) / sizes / 2
        # The last component takes the events that no other class comes near.
        prior = np.append(_PRIOR_OF_CLASSES * sizes / sizes.sum(), 1)
        weights = mixture_weights(np.column_stack([likely, length[rows]]), counts, prior)[:-1]
        pool = self._others @ (weights / sizes)
        nearby = length * kernels[0].apply(np.sqrt(pool) / smoothed[0])
        named = {"other classes": pool, "their places": np.sqrt(pool), "beside them": nearby}
        return [self._measures(named)]

    def _measures(self, named: Mapping[str, NDArray[Any]]) -> _Measures:
        named = {name: values for name, values in named.items() if values.any()}
        values = np.column_stack([values / values.sum() for values in named.values()])
        values = (1 - _LEAK) * values + _LEAK * self._length[:, None] / self._length.sum()
        return _Measures(list(named), values, [k.apply(values) for k in self._lixels.kernels])


def _own_counts(amounts: Floats, taken: Floats, row: Ints) -> tuple[Floats, Floats]:
    """Give the discounted amounts as shares: by occupied lixel, and by `row` without its incident.

    The first column of `amounts` counts incidents, and a discount of d takes d of average weight.
    """

    def discounted(found: Floats) -> Floats:
        kept = (1 - np.divide(_DISCOUNTS, np.maximum(found[:, :1], 1))).clip(0)
        return np.asarray(found.clip(0)[:, :, None] * kept[:, None, :]).reshape(len(found), -1)

    whole, rest = discounted(amounts), discounted(amounts[row] - taken)
    totals = whole.sum(axis=0)
    without = rest / np.maximum(totals - whole[row] + rest, 1e-12)
    return whole[:, totals > 0] / totals[totals > 0], without[:, totals > 0]
