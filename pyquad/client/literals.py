"""A Density as the text of a pyquad.density, and back."""

import math
import re

import numpy as np

from pyquad.density import Density
from pyquad.surface import Surface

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
    keys, heights, edges, levels = (part.split(",") if part else [] for part in fields.groups()[:4])
    shape = Surface(
        np.array(keys, np.int64),
        np.array(heights, np.float64),
        np.array(edges, np.float64).astype(np.int64),
        np.array(levels, np.float64),
    )
    total = float(fields[5])
    return Density(shape, None if math.isnan(total) else total)
