"""Open-data portals and files on the web, as sources of rows.

addresses, catalogue   what a pasted URL or a preset's name stands for
web, replies, tokens   HTTP
table, conditions      what every portal can do, and the filters that it is sent
socrata, arcgis, ...   a module for each protocol
refresh                which rows a load needs
harvest, folders       fetching them to disk, resumably, and checking their count
download               the same for a plain file
part, quirks           one table's columns and filters, and a preset's corrections
source                 all of that as a `Source`
"""

from dataclasses import replace

from pyquad.loaders.portals.addresses import is_url, parse_address
from pyquad.loaders.portals.errors import PortalError
from pyquad.loaders.portals.preset import Preset, preset_at, presets
from pyquad.loaders.source import Source

__all__ = ["PortalError", "Preset", "open_portal", "presets", "recognises"]


def recognises(text: str) -> bool:
    """Say whether text is a URL or a preset's name."""
    return is_url(text) or text in presets()


def open_portal(text: str) -> Source:
    """Give the source for a URL or a preset's name. It connects only when it is read."""
    from pyquad.loaders.portals.source import WebSource

    if is_url(text):
        address = parse_address(text)
        return WebSource([address], preset_at(address))
    preset = presets()[text]
    addresses = [replace(parse_address(url), layers=preset.layers) for url in preset.urls]
    return WebSource(addresses, preset)
