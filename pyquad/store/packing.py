"""Densities and parents as the rows that pyquad.save would write, encoded for a binary COPY."""

import bisect
import hashlib
import struct
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import psycopg
from numpy.typing import NDArray

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints, distinct
from pyquad.core.shared_base import may_be_raised
from pyquad.core.surface import Surface
from pyquad.store.literals import arrays_of_base

Row: TypeAlias = dict[str, Any]

# sql/core/50_save.sql gives the reasons for these.
STEPS_PER_PAGE = 100
STEPS_PER_PAGE_OF_A_BASE = 300


class Encoded:
    """An int8[] or float8[] in PostgreSQL's binary format, of which any run can be had cheaply."""

    _ITEM_BYTES = 12

    def __init__(self, values: NDArray[Any]) -> None:
        kind = values.dtype.kind
        self._element = psycopg.postgres.types["int8" if kind == "i" else "float8"].oid
        items = np.empty(len(values), [("length", ">i4"), ("value", f">{kind}8")])
        items["length"], items["value"] = 8, values
        self._items = items.tobytes()

    def run(self, first: int = 0, end: int | None = None) -> bytes:
        items = self._items[self._ITEM_BYTES * first : end and self._ITEM_BYTES * end]
        # Dimensions, whether there are nulls, the items' type, their number, and the first index.
        return struct.pack(">5i", 1, 0, self._element, len(items) // self._ITEM_BYTES, 1) + items


def array(values: NDArray[Any]) -> bytes:
    return Encoded(values).run()


def sizes(base: Surface, factor: Surface) -> Row:
    """Give the mass of a base, and of its square, in each of a factor's tiles."""
    return {
        "sizes": array(base.masses(factor.keys)),
        "square_sizes": array(base.square_masses(factor.keys)),
    }


def factor_pages(shape: Surface, *, is_parent: bool = False) -> Iterator[Row]:
    """Yield the pages of a density's own tiles, or of a factor that is a parent."""
    edges, levels = Encoded(shape.edges.astype(np.float64)), Encoded(shape.levels)
    for key, first, end in _pages(shape.edges.tolist(), STEPS_PER_PAGE):
        says_something = (
            end - first > 1 or shape.edges[first] == key >> 5 or shape.levels[first] > 0
        )
        if is_parent or says_something:
            yield {"page": key, "edges": edges.run(first, end), "levels": levels.run(first, end)}


def factor_digest(base_id: int, factor: Surface) -> int:
    return _digest(struct.pack(">q", base_id), array(factor.keys), array(factor.heights))


def base_digest(base: Surface) -> int:
    """Do pyquad._base_digest."""
    keys, _, edges, levels = arrays_of_base(base)
    changes = np.append(True, levels[1:] != levels[:-1])
    return _digest(array(keys), array(edges[changes].astype(np.float64)), array(levels[changes]))


def base_rows(base: Surface) -> tuple[Row, list[Row]]:
    """Give a base's own row, and its pages with the largest first, as pyquad._save_base does."""
    steps = base.changes()
    found = np.array(sorted(_pages(steps.edges.tolist(), STEPS_PER_PAGE_OF_A_BASE)))
    keys, firsts, ends = found.T
    starts = np.append(np.searchsorted(base.keys, keys & ~31), len(base.keys))
    edges, levels = Encoded(steps.edges.astype(np.float64)), Encoded(steps.levels)
    own_keys, heights = Encoded(base.keys), Encoded(base.heights)
    runs = np.column_stack([found, starts[:-1], starts[1:]])[np.argsort(firsts - ends, stable=True)]
    pages = [
        {
            "page": key,
            "edges": edges.run(first, end),
            "levels": levels.run(first, end),
            "tiles": own_keys.run(start, stop),
            "heights": heights.run(start, stop),
        }
        for key, first, end, start, stop in runs.tolist()
    ]
    areas, squares = tiles.key_area_km2(keys), base.square_masses(keys)
    columns, rows = _grid_lines(base.keys)
    about = {
        "pages": array(keys),
        "means": array(base.masses(keys) / areas),
        "square_means": array(squares / areas),
        "square_scale": float(squares.sum()) ** -0.5 if may_be_raised(base, 2) else None,
        "lon_bits": array(columns),
        "lat_bits": array(rows[::-1]),
    }
    return about, pages


def _pages(edges: list[int], most_steps: int) -> Iterator[tuple[int, int, int]]:
    """Yield each page's key, its first step and the step after its last, as pyquad._pages does."""
    waiting = [(0, 0)]
    while waiting:
        cell, zoom = waiting.pop()
        size = 4 ** (tiles.MAX_ZOOM - zoom)
        first, end = bisect.bisect_right(edges, cell) - 1, bisect.bisect_left(edges, cell + size)
        if end - first > most_steps:
            waiting += [(child, zoom + 1) for child in range(cell, cell + size, size // 4)]
        else:
            yield cell << 5 | zoom, first, end


def _grid_lines(keys: Ints) -> tuple[Floats, Floats]:
    """Give the bits of the cells' numbers for the meridians and parallels that bound some tiles."""
    first, end = tiles.cell_range(keys)
    x_bits = (4**tiles.MAX_ZOOM - 1) // 3
    lines = []
    for shift in (0, 1):
        near = first >> shift & x_bits
        # Filling the other axis's bits with ones lets an addition carry across them.
        far = ((near | ~x_bits) + (end - first)) & x_bits
        lines.append((distinct(np.zeros(1, np.int64), near, far) << shift).astype(np.float64))
    return lines[0], lines[1]


def _digest(*parts: bytes) -> int:
    """Do pyquad._parent_id."""
    return int.from_bytes(hashlib.sha256(b"".join(parts)).digest()[:8]) % 2**63 - 2**63
