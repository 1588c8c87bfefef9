"""Pictures, map tiles and the map page."""

from pyquad.maps.pictures import notebook_png, plot

__all__ = ["notebook_png", "plot"]
