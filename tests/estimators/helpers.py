"""Simulated events, and ways to look at what was fitted to them."""

import numpy as np

from pyquad import tiles
from pyquad.estimators import MultiscaleDensity

CHICAGO = (-87.68, 41.85)


def cloud(count, centre=CHICAGO, km=2.0, seed=0):
    """Draw a round Gaussian on the ground."""
    degrees = km / 111.3 * np.array([1 / np.cos(np.radians(centre[1])), 1])
    return centre + degrees * np.random.default_rng(seed).normal(size=(count, 2))


def at_addresses(count, seed):
    """Draw events at the same 600 addresses of unequal risk, whatever the seed."""
    risk = np.random.default_rng(99).gamma(0.5, size=600)
    return np.random.default_rng(seed).choice(cloud(600, seed=99), count, p=risk / risk.sum())


def collection(*slices, pool=True, **parameters):
    """Give the estimator for the slices of one collection."""
    return MultiscaleDensity(**parameters).for_collection(np.concatenate(slices), pool=pool)


def value_on(density, zoom, x, y):
    """Give the value at the centre of each cell."""
    return density.value(*tiles.to_degrees((x + 0.5) / 2**zoom, (y + 0.5) / 2**zoom))


def same_tiles(a, b):
    first, second = a.coefficients(), b.coefficients()
    return len(a) == len(b) and all(
        np.allclose(p, q, rtol=1e-9, atol=0) for p, q in zip(first, second, strict=True)
    )
