"""How the inner loops are compiled. They release the GIL, so that folds can run in threads.

Loops over a lattice count in unsigned integers: a signed index might be negative, and numba's
check for that keeps a loop from being vectorised.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Values are kept from decaying far below this, as subnormal numbers are ten times slower.
TINY = np.float32(1e-12)


def compiled(function: Function) -> Function:
    """Compile a loop whose arithmetic must be done as written."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vectorised(function: Function) -> Function:
    """Compile a loop whose arithmetic may be reordered."""
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
    return cast(Function, jit(function))
