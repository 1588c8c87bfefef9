"""The penalties on a lattice, for a density u of mean 1. Each value is per open cell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyquad.arrays import Floats
from pyquad.estimators.penalized.grid.nystrom import Spectrum
from pyquad.estimators.penalized.lattice import Lattice


@dataclass(frozen=True)
class Variation:
    """Isotropic total variation: strength · Σ |∇u|."""

    strength: float

    def value(self, lattice: Lattice, u: Floats) -> float:
        return self.strength * float(np.hypot(*lattice.gradient(u)).sum()) / lattice.size


@dataclass(frozen=True)
class Roughness:
    """The squared H¹ seminorm: strength / 2 · Σ |∇u|²."""

    strength: float

    def value(self, lattice: Lattice, u: Floats) -> float:
        return self.strength / 2 * float(u @ lattice.laplacian(u)) / lattice.size


@dataclass(frozen=True, eq=False)
class Dissimilarity:
    """The non-local seminorm: strength / 2 · (u - 1)ᵀ L (I - confinement · L)⁻¹ (u - 1).

    L = I - D^(-1/2) W D^(-1/2) is the normalised Laplacian of the covariate's affinities. Its
    eigenvalues are at most 1, so on its own it charges noise hardly more than the covariate's main
    patterns. A confinement near 1 leaves the price of those patterns and raises that of the rest.
    """

    strength: float
    spectrum: Spectrum
    confinement: float

    @property
    def prices(self) -> Floats:
        """Give the eigenvalue of the penalty along each vector of the spectrum."""
        laplacian = np.clip(1 - self.spectrum.values, 0, 1)
        return self.strength * laplacian / (1 - self.confinement * laplacian)

    @property
    def top_price(self) -> float:
        """Give its eigenvalue in every other direction."""
        return self.strength / (1 - self.confinement)

    def value(self, lattice: Lattice, u: Floats) -> float:
        excess = u[lattice.cells] - 1
        along = self.spectrum.vectors @ excess
        discount = (self.top_price - self.prices) @ along**2
        return float(self.top_price * excess @ excess - discount) / 2 / lattice.size
