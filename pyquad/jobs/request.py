"""The one style of request: a method's arguments, under the same names and by keyword only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from pyquad.core.period import Moment
from pyquad.core.where import Where, as_texts, plain_where
from pyquad.store.events.selection import Selection


@dataclass(frozen=True, kw_only=True)
class EventRequest:
    """The events that a job is asked about. Each job adds its own arguments, and checks them."""

    dataset: str
    by: str | Sequence[str] | None = None
    since: Moment = None
    until: Moment = None
    where: Where | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """Take what the request has fields for from a method's `locals()`."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @property
    def selection(self) -> Selection:
        return Selection(self.dataset, self.since, self.until, plain_where(self.where))

    @property
    def terms(self) -> list[str]:
        """`by`, as a list."""
        return as_texts(self.by or [])
