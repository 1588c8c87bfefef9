"""What a load did."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass
class Counts:
    """Every row read is added, updated, unchanged, rejected or filtered out."""

    added: int = 0
    updated: int = 0
    unchanged: int = 0
    rejected: int = 0
    filtered: int = 0
    deleted: int = 0  # earlier events that the source no longer has
    without_time: int = 0  # among the rows that have a place
    reasons: dict[str, int] = field(default_factory=dict)  # for the rejects

    @property
    def read(self) -> int:
        return self.loaded + self.unchanged + self.rejected + self.filtered

    @property
    def loaded(self) -> int:
        """The events that are new or changed."""
        return self.added + self.updated

    def include(self, other: Counts) -> None:
        for name in (f.name for f in fields(Counts) if f.name != "reasons"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.reasons = dict(Counter(self.reasons) + Counter(other.reasons))


@dataclass
class LoadReport(Counts):
    """The counts of one load, and what it recognised."""

    dataset: str = ""
    events: int = 0  # in the dataset now
    strays: int = 0  # among the rows read: points far from all the others, which are kept
    layout: dict[str, Any] = field(default_factory=dict)  # the first table's columns, and its zone

    def as_dict(self) -> dict[str, Any]:
        return {"dataset": self.dataset, "read": self.read, "loaded": self.loaded, **vars(self)}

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
        total = "" if self.events == self.loaded else f" It has {self.events:,} events."
        return f"{self.dataset}: {', '.join(counts)}.{total}"
