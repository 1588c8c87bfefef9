"""Python's values as the database takes them: a Density as a pyquad.density, labels as jsonb."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg.types.json import Jsonb

from pyquad._util.arrays import Floats, Ints
from pyquad.core.density import Density, base_and_factor
from pyquad.core.surface import END, Surface, from_steps
from pyquad.errors import InputError

# What to select from a density called d. Read in binary, these are exact whatever the settings.
DENSITY_COLUMNS = "d._tiles, d._heights, d._edges, d._levels, pyquad.total(d)"

MAX_INTEGER = 2**31 - 1

_KEY_DEPTH, _EDGE_DEPTH = 2**58, 2**53  # how far a base's are lowered
_FIELDS = re.compile(r"\(" + r'"?\{(.*?)\}"?,' * 4 + r"([^,]+),")


def to_text(density: Density) -> str:
    """Write the value without its axes, which pyquad._with_axes adds."""
    base, factor = base_and_factor(density)
    arrays = arrays_of(factor)
    if base is not None:
        arrays = tuple(map(np.concatenate, zip(arrays_of_base(base), arrays, strict=True)))
    fields = ['"{' + ",".join(map(repr, array.tolist())) + '}"' for array in arrays]
    total = "NaN" if density.total is None else repr(density.total)
    return f"({','.join([*fields, total, *['{}'] * 4])})"


def arrays_of(shape: Surface) -> tuple[NDArray[Any], ...]:
    return shape.keys, shape.heights, shape.edges, shape.levels


def arrays_of_base(base: Surface) -> tuple[NDArray[Any], ...]:
    """Give a base as sql/core/31_base.sql lays it out."""
    steps = base.changes()
    kept = steps.edges < END
    edges, levels = np.append(steps.edges[kept], END), np.append(steps.levels[kept], 0)
    return base.keys - _KEY_DEPTH, np.zeros(0), edges - _EDGE_DEPTH, levels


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
    keys, heights, edges, levels = _arrays(fields[:4])
    if (np.diff(edges) <= 0).any() or (len(edges) and -_EDGE_DEPTH != edges[0] < 0):
        raise InputError(
            "This density's numbers have been rounded: SET extra_float_digits = 3 before you read "
            "one as text."
        )
    tiles, steps = np.searchsorted(keys, 0), np.searchsorted(edges, 0)
    own_heights = heights[len(heights) - len(keys) + tiles :] if steps else heights
    factor = Surface(keys[tiles:], own_heights, edges[steps:], levels[steps:])
    if not steps:
        return Density(factor, fields[4])
    base = from_steps(keys[:tiles] + _KEY_DEPTH, edges[:steps] + _EDGE_DEPTH, levels[:steps])
    return Density(factor, fields[4], Density(base, None))


def surface_from(fields: Sequence[Any]) -> Surface:
    """Build a stored density's own tiles, or a parent's, from their four arrays."""
    return Surface(*_arrays(fields))


def _arrays(fields: Sequence[Any]) -> tuple[Ints, Floats, Ints, Floats]:
    heights, edges, levels = (np.array(field, np.float64) for field in fields[1:])
    return np.array(fields[0], np.int64), heights, edges.astype(np.int64), levels


def to_json(document: Mapping[str, Any] | None) -> str:
    """Write labels, a label filter or params. Sets and numpy's values become plain ones."""

    def listed(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else list(value)

    try:
        return json.dumps(dict(document or {}), default=listed, allow_nan=False, ensure_ascii=False)
    except (TypeError, ValueError):
        raise InputError(
            'Labels and params are dicts of plain JSON values, such as {"hour": "06"}.'
        ) from None


def plain(document: Mapping[str, Any] | None) -> dict[str, Any]:
    """Give a copy that holds only what JSON can."""
    return dict(json.loads(to_json(document)))


def to_jsonb(document: Mapping[str, Any] | None) -> Jsonb:
    """Give the same as a statement's parameter."""
    return Jsonb(to_json(document), dumps=str)
