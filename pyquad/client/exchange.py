"""Exporting and importing densities."""

from pyquad.client.densities import Densities


class Exchange(Densities):
    """The part of `Database` for exporting and importing densities."""
