"""Names for the array types that pass between modules."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


def distinct(*numbers: Ints) -> Ints:
    """Give `np.unique` of some arrays together, many times faster if each is nearly in order."""
    ordered = np.sort(np.concatenate(numbers), kind="stable")
    return np.append(ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]])
