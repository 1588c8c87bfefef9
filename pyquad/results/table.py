"""Rows and the names of their columns, for those who have no use for pandas."""

from __future__ import annotations

from collections.abc import Container
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd


class Table(NamedTuple):
    """The result of a query."""

    columns: list[str]
    rows: list[tuple[Any, ...]]

    def without(self, names: Container[str]) -> Table:
        """Leave out some columns."""
        kept = [position for position, name in enumerate(self.columns) if name not in names]
        rows = [tuple(row[position] for position in kept) for row in self.rows]
        return Table([self.columns[position] for position in kept], rows)

    def to_records(self) -> list[dict[str, Any]]:
        """Give a dict for each row."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Give an array for each column."""
        return {
            name: np.array([row[i] for row in self.rows]) for i, name in enumerate(self.columns)
        }

    def to_frame(self) -> pd.DataFrame:
        """Give a pandas data frame."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.columns)
