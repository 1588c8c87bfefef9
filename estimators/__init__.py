"""Points in, Density out. Estimators know nothing of databases or files."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyquad.estimators.cells import Cells as Cells
    from pyquad.estimators.hotspot_monitor import HotspotMonitor as HotspotMonitor
    from pyquad.estimators.kernel import KernelDensity as KernelDensity
    from pyquad.estimators.lasso import QuadtreeLasso as QuadtreeLasso
    from pyquad.estimators.multiscale import MultiscaleDensity as MultiscaleDensity
    from pyquad.estimators.points import Points as Points
    from pyquad.estimators.sobolev import NonlocalSobolev as NonlocalSobolev
    from pyquad.estimators.sobolev import Sobolev as Sobolev
    from pyquad.estimators.tiling import best_tiles as best_tiles
    from pyquad.estimators.total_variation import TotalVariation as TotalVariation
    from pyquad.estimators.total_variation_1d import TotalVariation1D as TotalVariation1D
    from pyquad.estimators.voronoi import VoronoiTV as VoronoiTV

# Each name is imported on first use, so that one estimator does not wait for the others.
_MODULES = {
    "Cells": "cells",
    "HotspotMonitor": "hotspot_monitor",
    "KernelDensity": "kernel",
    "MultiscaleDensity": "multiscale",
    "NonlocalSobolev": "sobolev",
    "Points": "points",
    "QuadtreeLasso": "lasso",
    "Sobolev": "sobolev",
    "TotalVariation": "total_variation",
    "TotalVariation1D": "total_variation_1d",
    "VoronoiTV": "voronoi",
    "best_tiles": "tiling",
}

# The class behind each value of --method.
METHODS = {
    "multiscale": "MultiscaleDensity",
    "lasso": "QuadtreeLasso",
    "kde": "KernelDensity",
    "tv": "TotalVariation",
    "voronoi": "VoronoiTV",
    "h1": "Sobolev",
    "nonlocal": "NonlocalSobolev",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
