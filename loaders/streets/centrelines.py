"""Reading the lines of a file of streets, and their names."""

from __future__ import annotations

import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from pyquad._util.arrays import Ints
from pyquad._util.wording import counted, rounded
from pyquad.core.geometry import Shapes
from pyquad.core.lines.polylines import Polylines
from pyquad.errors import InputError
from pyquad.loaders.column_names import vocabulary, words
from pyquad.loaders.features import Features, read_features
from pyquad.loaders.source import file_name, named_in_errors

log = logging.getLogger(__name__)

# Fifteen times Chicago's streets. Time and memory follow the length.
MOST_KM = 100_000
MOST_LINES = 1_000_000
_IMPLAUSIBLE = 1.0  # metres, for the median line: degrees were taken for metres

_EXTRACT = re.compile(r"(?i).*\.(pbf|osm)")
# OpenStreetMap's roads for motor traffic, and streets that are closed to it. A pavement, a cycle
# track or a driveway would take the events of the street beside it.
_STREETS = re.compile(
    r"(motorway|trunk|primary|secondary|tertiary)(_link)?"
    r"|unclassified|residential|living_street|pedestrian|busway|road"
)
_REFERENCE = r'(?:^|,)"ref"=>"([^"]*)"'

# The likeliest first. Those that name the streets at a line's ends are passed over.
_NAMES = [
    vocabulary("full_name full_street* st_label"),
    vocabulary("street_nam* st_name road_name rd_name strassenname str_name nom_voie straatnaam"),
    vocabulary("name nom nombre nome naam navn namn nimi nazwa"),
    vocabulary("street road strasse calle rue via voie straat rua"),
]
_NOT_NAMES = vocabulary("from to f t cross type typ class* id code alt* old left right")


def read_centrelines(source: Shapes) -> Features:
    """Read the lines of whatever `read_features` takes, or an OpenStreetMap extract's streets."""
    if is_extract(source) and Path(str(source)).exists():
        found = _streets_of_extract(read_features(f"{source}:lines", Features.has_lines))
    else:
        found = read_features(source, Features.has_lines)
    with named_in_errors(file_name(source)):
        return found.lines()


def is_extract(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and bool(_EXTRACT.fullmatch(str(source)))


def single_lines(shapes: NDArray[Any]) -> tuple[Polylines, Ints]:
    """Give the parts of some shapes that are lines, and the shape that each is from."""
    outer, shape = shapely.get_parts(shapes, return_index=True)
    parts, inner = shapely.get_parts(outer, return_index=True)
    kept = (shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)
    lines = Polylines.of(parts[kept])
    if not (km := lines.lengths.sum() / 1000) <= MOST_KM or len(lines) > MOST_LINES:
        raise InputError(
            f"The streets have {counted(len(lines), 'line')} and {rounded(km)} km, and the limits "
            f"are {MOST_LINES:,} and {MOST_KM:,} km: cut the file down to your area."
        )
    if np.median(lines.lengths) < _IMPLAUSIBLE:
        raise InputError(
            "Most of the streets are under a metre long: check that the file names the right "
            "coordinate system."
        )
    return lines, shape[inner][kept]


def street_names(features: Features, column: str | None = None) -> NDArray[np.object_]:
    """Give each line's street, or "" if it has none. Without a `column`, one is looked for."""
    values = _name_column(features) if column is None else features.column(column, "name_column")
    if values is None and features.labels is not None:
        values = pd.Series(features.labels)
    if values is None:
        return np.full(len(features), "", object)
    texts = values.astype(object).where(values.notna(), "")
    return np.array([" ".join(str(text).split()) for text in texts], object)


def _name_column(features: Features) -> pd.Series[Any] | None:
    for pattern in _NAMES:
        for name, values in features.attributes.items():
            spelt = words(str(name))
            if pattern.search(spelt) and not _NOT_NAMES.search(spelt) and _is_wordy(values):
                return values
    return None


def _is_wordy(values: pd.Series[Any]) -> bool:
    return any(isinstance(value, str) and any(map(str.isalpha, value)) for value in values)


def _streets_of_extract(ways: Features) -> Features:
    """A road without a name goes by its number."""
    tags = ways.attributes.reindex(columns=["name", "highway", "other_tags"]).astype("string")
    is_area = tags["other_tags"].str.contains('"area"=>"yes"', na=False)
    is_named_service = tags["highway"].eq("service").fillna(False) & tags["name"].notna()
    is_street = tags["highway"].str.fullmatch(_STREETS.pattern, na=False) | is_named_service
    kept = (is_street & ~is_area).to_numpy(np.bool_)
    log.info(
        "Took %s of the extract's %s as streets, without paths, cycle tracks and driveways.",
        *(f"{kept.sum():,}", counted(len(ways), "way")),
    )
    names = tags["name"].fillna(tags["other_tags"].str.extract(_REFERENCE)[0])
    return replace(ways, attributes=ways.attributes.assign(name=names.astype(object)))[kept]
