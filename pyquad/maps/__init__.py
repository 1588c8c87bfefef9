"""Pictures, map tiles and the map page. The server is in `pyquad.maps.serving`."""

from pyquad.maps.pictures import notebook_png, plot

__all__ = ["notebook_png", "plot"]
