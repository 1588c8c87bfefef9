"""A cache for work that the slices of a collection have in common."""

import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def cache_last(function: Function) -> Function:
    """Remember the last result. Threads that ask while it is being computed wait for it."""
    remembered, lock = lru_cache(maxsize=1)(function), threading.Lock()

    @wraps(function)
    def once(*arguments: Any, **keywords: Any) -> Any:
        with lock:
            return remembered(*arguments, **keywords)

    return cast(Function, once)
