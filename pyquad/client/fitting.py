"""Fitting and scoring collections."""

from pyquad.client.densities import Densities


class Fitting(Densities):
    """The part of `Database` for fitting and scoring collections."""
