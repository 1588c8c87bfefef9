"""The default estimator: a pilot mixed over many scales, stored as its likeliest tiles."""

from pyquad.estimators.multiscale.estimator import MultiscaleDensity

__all__ = ["MultiscaleDensity"]
