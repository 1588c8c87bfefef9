"""Where earlier releases kept their classes. A pickle names them so, and must still load."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MODULES = {
    "client": "",
    "client.fitting": "jobs.fit.reports",
    "client.fitting.reports": "jobs.fit.reports",
    "client.loading": "store.loads.reports",
    "client.loading.reports": "store.loads.reports",
    "client.table": "store.table",
    "client.watching": "store.watches.reports",
    "client.watching.reports": "store.watches.reports",
    "density": "core.density",
    "estimators.cells": "estimators.grid.cells",
    "estimators.cover": "estimators.grid.tile_set",
    "estimators.pool": "estimators.pooled_events",
    "estimators.strays": "estimators.study_area.strays",
    "jobs.contrast.reports": "results.contrast",
    "jobs.forecast.reports": "results.forecast",
    "surface": "core.surface",
}
_CLASSES = {"Body": "Footprint", "Cover": "TileSet", "Pool": "PooledEvents"}


class _OldNames(MetaPathFinder, Loader):
    """Makes a module of an old name, which hands on what is asked of it."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        moved = package == "pyquad" and old in _MODULES
        return ModuleSpec(name, self, is_package=True) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        new = _MODULES[module.__name__.removeprefix("pyquad.")]
        home = importlib.import_module(f"pyquad.{new}".rstrip("."))
        vars(module)["__getattr__"] = lambda name: getattr(home, _CLASSES.get(name) or name)


def install() -> None:
    sys.meta_path.insert(0, _OldNames())
