"""The presets: known data sets, with their columns and quirks, read from TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib import resources
from pathlib import Path
from typing import Any

from pyquad.errors import InputError
from pyquad.loaders.portals.addresses import Address, parse_address
from pyquad.loaders.portals.tokens import without_secrets


@dataclass(frozen=True)
class Preset:
    """A data set that is loaded by name. It may be spread over several tables of one portal."""

    name: str
    urls: tuple[str, ...]
    title: str = ""
    notes: str = ""  # what to know before drawing conclusions
    layers: str = ""  # a pattern for the names of the layers to take from an ArcGIS service
    timezone: str = ""
    key: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    time_fallback: str = ""
    ignore_offsets: bool = False
    category: str = ""
    lon: str = ""
    lat: str = ""
    formerly: Mapping[str, str] = field(default_factory=dict)  # a column's earlier name
    nowhere: tuple[float, ...] = ()  # the longitude and latitude that stand for no position
    pad: Mapping[str, int] = field(default_factory=dict)  # digits to fill a column to, with zeros
    trim: Mapping[str, str] = field(default_factory=dict)  # a pattern to cut off a column's end

    @property
    def url(self) -> str:
        """Give the address of the most recent rows, for showing."""
        return without_secrets(self.urls[-1])


def presets() -> dict[str, Preset]:
    """Give the presets by name. Those in the file PYQUAD_PRESETS add to pyquad's, or amend them."""
    tables = tomllib.loads((resources.files(__package__) / "presets.toml").read_text("utf-8"))
    if path := os.environ.get("PYQUAD_PRESETS"):
        try:
            for name, table in tomllib.loads(Path(path).read_text("utf-8-sig")).items():
                tables[name] = {**tables.get(name, {}), **table}
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"PYQUAD_PRESETS must name a TOML file of tables: {error}.") from None
    return {name: _preset(name, table) for name, table in tables.items()}


def preset_at(address: Address) -> Preset | None:
    """Give the preset that has a pasted data set among its tables, as its quirks still hold."""
    for preset in presets().values():
        for known in map(parse_address, preset.urls):
            if not preset.layers and (known.site, known.id) == (address.site, address.id):
                return preset
    return None


def _preset(name: str, table: dict[str, Any]) -> Preset:
    kinds = {item.name: item.type for item in fields(Preset)[1:]}
    values: dict[str, Any] = {
        key: tuple(v) if isinstance(v, list) else v for key, v in table.items()
    }
    for key, value in values.items():
        if key not in kinds:
            raise InputError(
                f"The preset {name} has the unknown key {key!r}: use {', '.join(kinds)}."
            )
        if not _has_type(value, kinds[key]):
            raise InputError(
                f"The {key} of the preset {name} has the wrong type: see docs/portals.md."
            )
    if not values.get("urls") or len(values.get("nowhere", ())) not in (0, 2):
        raise InputError(f"The preset {name} needs urls, and two numbers if it has nowhere.")
    preset = Preset(name, **values)
    protocols = [parse_address(url).protocol for url in preset.urls]
    if protocols[1:] and (len(set(protocols)) > 1 or "file" in protocols):
        raise InputError(f"The preset {name} needs one file, or tables on one kind of portal.")
    try:
        for pattern in (preset.layers, *preset.trim.values()):
            re.compile(pattern)
    except re.error as error:
        raise InputError(f"The preset {name} has a pattern that is not valid: {error}.") from None
    return preset


def _has_type(value: object, kind: Any) -> bool:
    if isinstance(kind, type):
        return isinstance(value, (int, float) if kind is float else kind)
    if kind.__origin__ is tuple:
        return isinstance(value, tuple) and all(_has_type(v, kind.__args__[0]) for v in value)
    return isinstance(value, dict) and all(_has_type(v, kind.__args__[1]) for v in value.values())
