"""Points in, Density out. Estimators know nothing of databases or files.

The methods are in `multiscale`, `kernel`, `lasso`, `penalized`, `forecasting` and `monitoring`.
They share the sparse `grid`, the `study_area`, the `tiling`, and the `fit_plan` of a fit.
"""

from typing import TYPE_CHECKING

from pyquad._util.lazy import importer

if TYPE_CHECKING:
    from pyquad.estimators.forecasting.estimator import Forecaster as Forecaster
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
    from pyquad.estimators.tiling.tiler import density_from_grid as density_from_grid

# Each name is imported on first use, so that one estimator does not wait for the others.
_MODULES = {
    "Band": "penalized.graph.total_variation_1d",
    "Detection": "monitoring.results",
    "Forecaster": "forecasting.estimator",
    "HotspotMonitor": "monitoring.estimator",
    "KernelDensity": "kernel.estimator",
    "MultiscaleDensity": "multiscale.estimator",
    "NonlocalSobolev": "penalized.grid.sobolev",
    "QuadtreeLasso": "lasso.estimator",
    "Sobolev": "penalized.grid.sobolev",
    "TotalVariation": "penalized.grid.total_variation",
    "TotalVariation1D": "penalized.graph.total_variation_1d",
    "VoronoiTV": "penalized.graph.voronoi",
    "density_from_grid": "tiling.tiler",
}

# The class behind each value of `method`.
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
__getattr__, __dir__ = importer(__name__, _MODULES)
