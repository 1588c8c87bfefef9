"""A Density as a pyquad.density, and back."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyquad.density import Density
from pyquad.surface import Surface

# What to select from a density called d. Read in binary, these are exact whatever the settings.
DENSITY_COLUMNS = "d._tiles, d._heights, d._edges, d._levels, pyquad.total(d)"

_FIELDS = re.compile(r"\(" + r'"?\{(.*?)\}"?,' * 4 + r"([^,]+),")


def to_text(density: Density) -> str:
    """Write the value without its axes, which pyquad._with_axes adds."""
    shape = density._surface
    arrays = (shape.keys, shape.heights, shape.edges, shape.levels)
    fields = ['"{' + ",".join(map(repr, array.tolist())) + '}"' for array in arrays]
    total = "NaN" if density.total is None else repr(density.total)
    return f"({','.join([*fields, total, *['{}'] * 4])})"


def from_text(text: str) -> Density | None:
    """Read a value. A row of NULL fields, which is what NULL becomes in FROM, gives None."""
    fields = _FIELDS.match(text)
    if fields is None:
        return None
    arrays = (part.split(",") if part else [] for part in fields.groups()[:4])
    total = float(fields[5])
    return density_from([*arrays, None if math.isnan(total) else total])


def density_from(fields: Sequence[Any]) -> Density:
    """Build a density from DENSITY_COLUMNS."""
    keys, heights, edges, levels, total = fields
    shape = Surface(
        np.array(keys, np.int64),
        np.array(heights, np.float64),
        np.array(edges, np.float64).astype(np.int64),
        np.array(levels, np.float64),
    )
    return Density(shape, total)
