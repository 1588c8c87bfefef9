"""Reading a file of streets as a network, with each line's name, id and traffic."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Floats
from pyquad._util.wording import counted, rounded
from pyquad.core.geometry import Shapes
from pyquad.core.lines.links import Links
from pyquad.core.lines.network import Network
from pyquad.errors import InputError
from pyquad.loaders.amounts import number_column, read_counts
from pyquad.loaders.features import Features
from pyquad.loaders.source import file_name, named_in_errors
from pyquad.loaders.streets.centrelines import read_centrelines, single_lines, street_names

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StreetFile:
    """A network, and what its file says of each link."""

    network: Network
    names: NDArray[np.object_]  # "" where there is none
    ids: NDArray[np.object_] | None
    traffic: Floats | None  # NaN where it is unknown


def read_network(
    source: Shapes,
    *,
    name_column: str | None = None,
    id_column: str | None = None,
    traffic: str | None = None,
    area: shapely.Geometry | None = None,
) -> StreetFile:
    """Read the streets, or their parts in an `area`, and tidy them as `Links.of` says."""
    features = read_centrelines(source)
    with named_in_errors(file_name(source)):
        if area is not None:
            features = _clipped(features, area)
        names = street_names(features, name_column)
        ids = None if id_column is None else _texts(features.column(id_column, "id_column"))
        volumes = None if traffic is None else _traffic(features, traffic, names)
        lines, feature = single_lines(features.geometries)
    links = Links.of(lines)
    if links.repeated_metres:
        log.info("Left out %s km of repeated lines.", rounded(links.repeated_metres / 1000))
    if links.crossings_meet:
        log.warning(
            "Most of the lines cross without a shared point, so every crossing is taken for a "
            "junction, though some may be bridges."
        )
    street = np.where(names == "", -1, pd.factorize(names)[0])
    network = Network.of(lines, links, street[feature])
    feature = feature[network.source]
    return StreetFile(
        network,
        names[feature],
        None if ids is None else ids[feature],
        None if volumes is None else volumes[feature],
    )


def _clipped(features: Features, area: shapely.Geometry) -> Features:
    shapely.prepare(area)
    shapes = features.geometries.copy()
    shapes[~shapely.intersects(area, shapes)] = None
    crossing = ~shapely.covers(area, shapes)
    shapes[crossing] = shapely.intersection(shapes[crossing], area)
    if not (inside := shapely.length(shapes) > 0).any():
        raise InputError(
            "None of the streets is `within` the area: check that both are of one city."
        )
    return replace(features, geometries=shapes)[inside]


def _texts(values: pd.Series[Any]) -> NDArray[np.object_]:
    return np.array([None if pd.isna(v) else str(v) for v in values.convert_dtypes()], object)


def _traffic(features: Features, column: str, names: NDArray[np.object_]) -> Floats:
    """No street with events has no traffic, so files that write 0 mean that it was not counted."""
    rows = [name or f"line {number}" for number, name in enumerate(names, 1)]
    volumes = read_counts(number_column(features.attributes, column, "traffic"), rows)
    if none := int((volumes == 0).sum()):
        log.warning("The traffic of %s is 0, which is taken for unknown.", counted(none, "line"))
    return np.where((volumes > 0) & np.isfinite(volumes), volumes, np.nan)
