"""Watching datasets for emerging hot-spots."""

from pyquad.client.densities import Densities


class Watching(Densities):
    """The part of `Database` for watching datasets for emerging hot-spots."""
