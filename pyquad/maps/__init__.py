"""Pictures, map tiles and the map page."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyquad.maps.pictures import plot as plot
    from pyquad.maps.serving import create_app as create_app
    from pyquad.maps.serving import serve as serve
    from pyquad.maps.watch_picture import plot_watch as plot_watch

# Each name is imported on first use, since they need different extras.
_MODULES = {
    "plot": "pictures",
    "plot_watch": "watch_picture",
    "serve": "serving",
    "create_app": "serving",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
