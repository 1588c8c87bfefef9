"""Points in, Density out. Estimators know nothing of databases or files."""

import importlib
from typing import Any

# Each class is imported on first use, so that one estimator does not wait for the others.
_MODULES = {
    "HotspotMonitor": "hotspot_monitor",
    "KernelDensity": "kernel",
    "MultiscaleDensity": "multiscale",
    "NonlocalSobolev": "sobolev",
    "QuadtreeLasso": "lasso",
    "Sobolev": "sobolev",
    "TotalVariation": "total_variation",
    "TotalVariation1D": "total_variation_1d",
    "VoronoiTV": "voronoi",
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
