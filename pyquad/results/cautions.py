"""Keeping the warnings that a question gives with its result, for those who only see the report."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import ParamSpec, TypeVar

from pyquad.results.result import Result

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def keeping_cautions(question: Callable[P, R]) -> Callable[P, R]:
    """Make a function's result list, as the param `cautions`, the warnings that it logged."""

    @wraps(question)
    def ask(*arguments: P.args, **keywords: P.kwargs) -> R:
        logger, listener = logging.getLogger("pyquad"), _Listener()
        logger.addHandler(listener)
        try:
            result = question(*arguments, **keywords)
        finally:
            logger.removeHandler(listener)
        cautions = dict.fromkeys([*result.params.get("cautions", []), *listener.warnings])
        return replace(result, params=result.params | {"cautions": list(cautions)})

    return ask


class _Listener(logging.Handler):
    """Collects the warnings of the thread that made it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.warnings.append(record.getMessage())
        # Python prints a warning that no handler takes, and listening must not put a stop to that.
        if logging.lastResort and _handlers(logging.getLogger(record.name))[0] is self:
            logging.lastResort.handle(record)


def _handlers(logger: logging.Logger) -> list[logging.Handler]:
    """List the handlers that a logger's records reach, the listeners last."""
    above = _handlers(logger.parent) if logger.propagate and logger.parent else []
    return sorted(logger.handlers + above, key=lambda handler: isinstance(handler, _Listener))
