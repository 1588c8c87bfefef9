"""What a load did, and what a dry run found."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from pyquad._util.wording import counted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class LoadReport:
    """What a load did. Every row read is `added`, `updated`, `unchanged`, `rejected` or `filtered`.

    A row with a count of 0 is filtered. `reasons` counts the rejects by reason, `without_time` the
    rows that have a position but no time, and `deleted` the earlier events that the source lacks.
    The `dataset` now has `events`, of which the `strays` are far from the rest and left out of
    a fit. `layout` has the first table's columns, and its time zone.
    """

    dataset: str
    added: int
    updated: int
    unchanged: int
    rejected: int
    filtered: int
    deleted: int
    without_time: int
    strays: int
    events: int
    reasons: dict[str, int]
    layout: dict[str, Any]

    @property
    def read(self) -> int:
        """The rows that were read."""
        return self.loaded + self.unchanged + self.rejected + self.filtered

    @property
    def loaded(self) -> int:
        """The events that are new or changed."""
        return self.added + self.updated

    def to_dict(self) -> dict[str, Any]:
        """Give the report as `pyquad load --json` prints it."""
        return {"dataset": self.dataset, "read": self.read, "loaded": self.loaded, **asdict(self)}

    def __str__(self) -> str:
        counts = [f"{self.read:,} read", f"{self.loaded:,} loaded"]
        if self.updated:
            counts[-1] += f" ({self.added:,} new, {self.updated:,} changed)"
        optional = ((self.unchanged, "already there"), (self.filtered, "filtered out"))
        counts += [f"{count:,} {what}" for count, what in optional if count]
        counts.append(f"{self.rejected:,} rejected")
        if self.reasons:
            whys = [f"{n:,} {why}" if n < self.rejected else why for why, n in self.reasons.items()]
            counts[-1] += f" ({', '.join(whys)})"
        if self.deleted:
            counts.append(f"{self.deleted:,} deleted")
        total = "" if self.events == self.loaded else f" It has {counted(self.events, 'event')}."
        return f"{self.dataset}: {', '.join(counts)}.{total}"


@dataclass(frozen=True, kw_only=True)
class Preview:
    """How a `source` would be loaded: its `layout`, the `notes` on it, and its first `rows`.

    Each row is an event, or says why it is `rejected`.
    """

    source: str
    layout: dict[str, Any]
    notes: list[str]
    rows: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """Give the preview as `pyquad load --dry-run --json` prints it."""
        return asdict(self)

    def to_frame(self) -> pd.DataFrame:
        """Give the rows as a data frame."""
        import pandas as pd

        return pd.DataFrame(self.rows)
