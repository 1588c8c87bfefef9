"""Smoothing kernels on the lixels of a network: across the plane, or along each route.

A kernel is K = B Bᵀ, where B shares each lixel among the nearest knots of a regular grid. Only the
knots near a street exist, so a kernel costs the same at any width, and its diagonal is known.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyquad._util.arrays import Floats, Ints
from pyquad.core.lines.polylines import Positions

_ROW = 2**31  # a knot's key is its row times this, plus its column


@dataclass(frozen=True, eq=False)
class Kernel:
    """`knots` is B, with a row for each lixel."""

    name: str
    knots: sparse.csr_array

    @classmethod
    def in_plane(cls, xy: Floats, spacing: float) -> Kernel:
        """This one reaches side streets and the other carriageway, whether or not they connect."""
        cell, beyond = np.divmod((xy - xy.min(axis=0)) / spacing, 1)
        x, y = (np.column_stack([1 - part, part]) for part in beyond.T)
        shares = (y[:, :, None] * x[:, None, :]).reshape(-1, 4)
        keys = cell.astype(np.int64) @ [1, _ROW]
        return cls(f"around {spacing:g} m", _sharing(keys, [0, 1, _ROW, _ROW + 1], shares))

    @classmethod
    def on_routes(cls, at: Positions, spacing: float) -> Kernel:
        """This one keeps to a street, as a main road is unlike the side streets next to it."""
        cell, beyond = np.divmod(at.along / spacing, 1)
        shares = np.column_stack([(1 - beyond) ** 2, 1 + 2 * beyond * (1 - beyond), beyond**2]) / 2
        keys = at.line * _ROW + cell.astype(np.int64)
        return cls(f"along {spacing:g} m", _sharing(keys, [0, 1, 2], shares))

    @cached_property
    def diagonal(self) -> Floats:
        return np.asarray(self.knots.power(2).sum(axis=1))

    def apply(self, amounts: Floats, source: Ints | None = None, to: Ints | None = None) -> Floats:
        """Multiply by K some columns of amounts at the lixels `source`, and give the rows `to`."""
        gathered = (self.knots if source is None else self.knots[source]).T @ amounts
        return np.asarray((self.knots if to is None else self.knots[to]) @ gathered)


def _sharing(keys: Ints, offsets: list[int], shares: Floats) -> sparse.csr_array:
    cells, cell = np.unique(keys, return_inverse=True)
    knots, knot = np.unique(cells[:, None] + offsets, return_inverse=True)
    columns = knot.reshape(len(cells), -1).astype(np.int32)[cell].ravel()
    starts = np.arange(0, shares.size + 1, len(offsets), dtype=np.int32)
    return sparse.csr_array((shares.ravel(), columns, starts), (len(keys), len(knots)))
