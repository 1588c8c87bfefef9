"""What `publish` returns."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from pyquad._util.wording import counted, rounded

# A total within so many standard deviations of 0 may be noise alone.
_DEVIATIONS = 3
_NAMES_SHOWN = 5


class PublishedMap(NamedTuple):
    """One density of a release: its true `events`, and its published `total`.

    `total_error` is the standard deviation of the noise in that total. `square_m` is the side, in
    metres, of the squares that were counted where the events typically lie.
    """

    name: str
    events: int
    total: float
    total_error: float
    square_m: int

    @property
    def is_faint(self) -> bool:
        """Whether the map may show nothing but noise."""
        return self.total < _DEVIATIONS * self.total_error


@dataclass(frozen=True, kw_only=True)
class PublishReport:
    """What a release promises, and what it lost. It holds true counts, so do not publish it.

    The `maps` of `dataset` from `since` until `until` are in `collection`. They protect a `unit`
    at `epsilon`. `events` is the true number, and `counted` is what is left with at most
    `per_address` at an address. `misplaced` gives, for squares of several sizes, the share of the
    events that the maps put in the wrong one.

    `is_repeat` says that these maps were released before, and `has_changed` that the same request
    was made when the events were different. `spent` is the most ε that any of these dates has
    used, which may not pass `budget`. `releases` counts the dataset's releases for all dates, and
    `spent_in_all` adds up their ε. `releases_of_events` counts those that protect only events.
    """

    collection: str
    dataset: str
    epsilon: float
    unit: str
    per_address: int | None
    since: str | None
    until: str | None
    maps: list[PublishedMap]
    events: int
    counted: int
    misplaced: list[dict[str, float]]
    is_repeat: bool
    has_changed: bool
    spent: float
    budget: float
    releases: int
    releases_of_events: int
    spent_in_all: float

    def to_dict(self) -> dict[str, Any]:
        """Give what `pyquad publish --json` prints."""
        return asdict(self) | {"maps": [published._asdict() for published in self.maps]}

    def __str__(self) -> str:
        opening = (
            f"Published {counted(len(self.maps), 'map')} of {self.dataset} into {self.collection}. "
            "This report holds true counts, so keep it to yourself."
        )
        parts = {
            "Promised": self._promised(),
            "Not promised": self._not_promised(),
            "Totals": self._totals(),
            "Detail": self._detail(),
            "Spent": self._account(),
        }
        return "\n\n".join([opening, *(f"{heading}: {text}" for heading, text in parts.items())])

    def _promised(self) -> str:
        secret = (
            "whether any one event is in the data"
            if self.per_address is None
            else "what happened, if anything, at any one address (a square of under 20 m)"
        )
        return (
            f"this release says little about {secret}. Whatever else someone knows, it changes "
            f"their odds by a factor of at most {rounded(math.exp(self.epsilon))} (differential "
            f"privacy at ε = {self.epsilon:g})."
        )

    def _not_promised(self) -> str:
        weaker = (
            "An address or a person with several events is protected less, and one with many may "
            "show on the map."
            if self.per_address is None
            else "A person or a building with events at several addresses is protected less."
        )
        text = (
            f"it does not hide that a neighbourhood has many events. {weaker} Fits and results "
            "that are made from the same events are not private."
        )
        if self.has_changed:
            text += (
                " You published this request before, and whoever sees both releases can tell that "
                "the events have changed since."
            )
        return text

    def _totals(self) -> str:
        total = sum(published.total for published in self.maps)
        error = math.hypot(*(published.total_error for published in self.maps))
        text = f"there are {counted(self.events, 'event')} in the study area. "
        if self.counted < self.events:
            among = " among all the maps" if self.maps[1:] else ""
            text += (
                f"An address counts for at most {self.per_address}{among}, which leaves "
                f"{self.counted:,} ({self.counted / self.events:.0%}), so places with repeated "
                "events are understated. "
            )
        subject = "totals add up to" if self.maps[1:] else "total is"
        return f"{text}With noise, the published {subject} {total:,.0f}, give or take {error:,.0f}."

    def _detail(self) -> str:
        sides = sorted(published.square_m for published in self.maps)
        typical = " to ".join(dict.fromkeys(map(_length, (sides[0], sides[-1]))))
        shares = ", ".join(f"{m['share']:.0%} at {_length(m['square_m'])}" for m in self.misplaced)
        text = (
            f"events were counted on squares of typically {typical}, and little that is smaller "
            f"shows. The share of the events that is put in a wrong square is {shares}."
        )
        if faint := [published.name for published in self.maps if published.is_faint]:
            names = ", ".join(faint[:_NAMES_SHOWN])
            if faint[_NAMES_SHOWN:]:
                names += f" and {counted(len(faint) - _NAMES_SHOWN, 'other')}"
            text += f" There may be nothing but noise in {names}."
        return text

    def _account(self) -> str:
        text = "nothing, as these maps were released before. " if self.is_repeat else ""
        dates = "any one of these dates" if self.since or self.until else "any one date"
        text += (
            f"{'The' if text else 'the'} releases of {self.dataset} add up to ε = {self.spent:g} "
            f"for {dates}, of a budget of {self.budget:g}."
        )
        if self.spent_in_all > self.spent:
            text += (
                f" An address with events on many dates is in up to {self.releases:,} releases, "
                f"which add up to {self.spent_in_all:g}."
            )
        if self.releases_of_events and self.per_address is not None:
            text += (
                f" The sums hold for single events only, since "
                f"{counted(self.releases_of_events, 'release')} did not protect addresses."
            )
        if self.until is None:
            text += " With no end date, this release counts against every later period too."
        if self.releases == 1 and not self.is_repeat:
            text += (
                " This is the first release under that name. Any of the same events under another "
                "name, or from another database, is not counted."
            )
        return text


def _length(metres: float) -> str:
    short = float(f"{metres:.2g}")
    return f"{short:.0f} m" if short < 1000 else f"{short / 1000:,g} km"
