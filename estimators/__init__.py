"""Points in, Density out. Estimators know nothing of databases or files.

Each folder holds a family of methods: `multiscale`, `kernel`, `lasso`, `penalized` and
`monitoring`. The files beside them are what the families share:

- the estimator and its arguments: `base`, `parameters`, `points`, `folds`
- settled before a fit: `plan`, from `area`, `strays`, `resolution` and a collection's `pool`
- sparse grids: `cells`, `cover`, `quadtree`
- a grid as its best tiles: `tiling`, `tiling_program`
- numba's settings: `compiled`
"""

from typing import TYPE_CHECKING

from pyquad.lazy import importer

if TYPE_CHECKING:
    from pyquad.estimators.kernel.estimator import KernelDensity as KernelDensity
    from pyquad.estimators.lasso.estimator import QuadtreeLasso as QuadtreeLasso
    from pyquad.estimators.monitoring.estimator import HotspotMonitor as HotspotMonitor
    from pyquad.estimators.monitoring.results import Detection as Detection
    from pyquad.estimators.multiscale.estimator import MultiscaleDensity as MultiscaleDensity
    from pyquad.estimators.penalized.graph.total_variation_1d import Band as Band
    from pyquad.estimators.penalized.graph.total_variation_1d import (
        TotalVariation1D as TotalVariation1D,
    )
    from pyquad.estimators.penalized.graph.voronoi import VoronoiTV as VoronoiTV
    from pyquad.estimators.penalized.grid.sobolev import NonlocalSobolev as NonlocalSobolev
    from pyquad.estimators.penalized.grid.sobolev import Sobolev as Sobolev
    from pyquad.estimators.penalized.grid.total_variation import TotalVariation as TotalVariation
    from pyquad.estimators.tiling import density_from_grid as density_from_grid

# Each name is imported on first use, so that one estimator does not wait for the others.
_MODULES = {
    "Band": "penalized.graph.total_variation_1d",
    "Detection": "monitoring.results",
    "HotspotMonitor": "monitoring.estimator",
    "KernelDensity": "kernel.estimator",
    "MultiscaleDensity": "multiscale.estimator",
    "NonlocalSobolev": "penalized.grid.sobolev",
    "QuadtreeLasso": "lasso.estimator",
    "Sobolev": "penalized.grid.sobolev",
    "TotalVariation": "penalized.grid.total_variation",
    "TotalVariation1D": "penalized.graph.total_variation_1d",
    "VoronoiTV": "penalized.graph.voronoi",
    "density_from_grid": "tiling",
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
__getattr__ = importer(__name__, _MODULES)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
