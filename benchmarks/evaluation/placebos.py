"""Places that are chosen as analysts choose them, from real events, and then left alone."""

import datetime as dt
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from benchmarks.address.records import between, places
from pyquad.core.polygon_mass import DEGREES, transformer
from pyquad.estimators import MultiscaleDensity

CHOOSERS = "hotspots", "counts", "spike", "random"

CRIMES = (
    "BURGLARY",
    "ROBBERY",
    "MOTOR VEHICLE THEFT",
    "BATTERY",
    "NARCOTICS",
    "ASSAULT",
    "CRIMINAL DAMAGE",
    "WEAPONS VIOLATION",
    "THEFT",
)

# The side of a square in metres, and how many are taken: from 0.5 km² to 20 km².
_SQUARES = (100, 50), (150, 100), (250, 20), (250, 60), (400, 20), (500, 40), (1000, 8), (1000, 20)
_PATCHES = (10, 1), (20, 3), (20, 3), (40, 3), (20, 8), (40, 12)  # how many, and their km²
_LOOKED_BACK = 90, 180, 365, 365, 730  # days
_SPIKES = 28, 56, 91  # days
_WAITS = 0, 0, 14, 60  # days between the choice and the start


class Setting(NamedTuple):
    """A city's records from `since` on, and when the placebos start, each with its days."""

    city: str
    epsg: int
    since: str
    starts: dict[str, int]
    classes: tuple[str, ...]
    rounds: int = 1


class Placebo(NamedTuple):
    setting: Setting
    category: str
    chooser: str
    start: dt.date
    days: int
    looked_back: int
    shapes: np.ndarray


# The method and its constants were chosen on these.
TRAINING = [
    Setting(
        "Chicago",
        32616,
        "2015-01-01",
        {"2015-08-01": 120, "2016-01-01": 180, "2016-04-15": 90, "2016-07-01": 184},
        CRIMES,
    ),
    Setting(
        "Portland's five years",
        32610,
        "2012-03-01",
        {"2013-06-01": 365, "2014-09-01": 270, "2015-06-01": 365, "2016-06-01": 270},
        ("BURGLARY", "MOTOR VEHICLE THEFT"),
    ),
    Setting(
        "Portland's calls", 32610, "2016-08-01", {"2016-12-10": 80}, ("STREET CRIMES", "OTHER")
    ),
    Setting(
        "Vancouver",
        32610,
        "2020-01-01",
        {"2020-08-01": 150},
        ("Theft from Vehicle", "Mischief", "Other Theft", "Break and Enter Commercial"),
    ),
]

TEST = [
    Setting(
        "Chicago",
        32616,
        "2015-01-01",
        {"2017-01-01": 180, "2017-03-01": 184, "2017-05-15": 90, "2017-07-01": 184},
        CRIMES,
        rounds=2,
    )
]


def placebos(setting: Setting, seed: int = 0) -> Iterator[Placebo]:
    """Give some for each date, class and way of choosing, of sizes and windows drawn at random."""
    rng = np.random.default_rng(seed)
    for date, days in setting.starts.items():
        start = dt.date.fromisoformat(date)
        for category in setting.classes:
            for chooser in CHOOSERS * setting.rounds:
                known = (start - dt.date.fromisoformat(setting.since)).days
                wait = min(int(rng.choice(_WAITS)), known // 8)
                back = int(rng.choice(_SPIKES if chooser == "spike" else _LOOKED_BACK))
                back = min(back, (known - wait) // (2 if chooser == "spike" else 1))
                choice = _Choice(setting, category, start - dt.timedelta(wait), back, rng)
                shapes = getattr(choice, chooser)()
                yield Placebo(setting, category, chooser, start, days, back + wait, shapes)


class _Choice:
    """An analyst who looks at the `back` days before a date."""

    def __init__(self, setting, category, date, back, rng):
        self._setting, self._category, self._rng = setting, category, rng
        self._window = date - dt.timedelta(back), date
        self._side, self._count = _SQUARES[rng.integers(len(_SQUARES))]
        self._corner = rng.random(2) * self._side

    def hotspots(self):
        """The patches of the default fit, which borrows from the other classes."""
        events = places(between(self._setting.city, *self._window), self._category)
        density = _collection(self._setting.city, *self._window).fit(events).density_
        count, km2 = _PATCHES[self._rng.integers(len(_PATCHES))]
        return density.hotspots(area_km2=km2, patches=count)["geometry"].to_numpy()

    def counts(self):
        """The squares of a grid with the most events."""
        return self._best(*np.unique(self._squares(*self._window), return_counts=True))

    def spike(self):
        """The squares that most exceed their share of the year before, in standard deviations."""
        since = self._window[0]
        first = max(since - dt.timedelta(365), dt.date.fromisoformat(self._setting.since))
        squares, recent = np.unique(self._squares(*self._window), return_counts=True)
        earlier = np.sort(self._squares(first, since))
        usual = np.searchsorted(earlier, squares, "right") - np.searchsorted(earlier, squares)
        usual = usual * recent.sum() / len(earlier)
        return self._best(squares, (recent - usual) / np.sqrt(usual + 1))

    def random(self):
        """Any squares that had an event of any class, and twice as many, since they are quiet."""
        squares = np.unique(self._squares(*self._window, of_any_class=True))
        self._count = min(2 * self._count, len(squares) // 10)
        return self._best(squares, np.zeros(len(squares)))

    def _squares(self, since, until, of_any_class=False):
        rows = between(self._setting.city, since, until)
        lon, lat = places(rows, None if of_any_class else self._category).T
        metres = np.column_stack(transformer(DEGREES, self._setting.epsg).transform(lon, lat))
        return np.floor((metres - self._corner) / self._side) @ [1, 1j]

    def _best(self, squares, scores):
        best = squares[np.lexsort((self._rng.random(len(scores)), -scores))[: self._count]]
        west, south = (np.column_stack([best.real, best.imag]) * self._side + self._corner).T
        boxes = shapely.box(west, south, west + self._side, south + self._side)
        project = transformer(self._setting.epsg, DEGREES).transform
        return shapely.transform(boxes, project, interleaved=False)


@lru_cache(2)
def _collection(city, since, until):
    return MultiscaleDensity().for_collection(places(between(city, since, until)), pool=True)
