"""Loading events into datasets."""

from pyquad.client.densities import Densities


class Loading(Densities):
    """The part of `Database` for loading events into datasets."""
