"""The arguments of `publish`, checked. Nothing here looks at an event."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

from pyquad._util import checks
from pyquad.core.geometry import Shapes
from pyquad.core.names import check_name
from pyquad.errors import InputError
from pyquad.jobs.request import EventRequest

DEFAULT_EPSILON = 1.0
DEFAULT_BUDGET = 3.0  # a few maps of one period
UNITS = "address", "event"

# At 10, one release may multiply the odds that someone is in the data by 22,000. Under a
# thousandth, a map would need 50,000 events to show anything.
_EPSILONS = 0.001, 10
_LARGEST_BUDGET = 1000
_MOST_PER_ADDRESS = 1000


@dataclass(frozen=True, kw_only=True)
class PublishRequest(EventRequest):
    """See `Database.publish`."""

    within: Shapes | None = None
    epsilon: float = DEFAULT_EPSILON
    unit: str = UNITS[0]
    per_address: int | None = None
    into: str | None = None
    budget: float | None = None

    def __post_init__(self) -> None:
        check_name(self.dataset, "dataset")
        check_name(self.collection, "collection")
        if self.within is None:
            raise InputError(
                "Publishing needs a study area that owes nothing to the events, such as the city's "
                "boundary: give `within`."
            )
        if isinstance(self.epsilon, Real) and float(self.epsilon) > _EPSILONS[1]:
            raise InputError(
                f"An `epsilon` of {float(self.epsilon):g} would protect nobody: give at most "
                f"{_EPSILONS[1]}, where 1 is usual and less is safer."
            )
        checks.number(self.epsilon, "epsilon", *_EPSILONS)
        if self.budget is not None:
            checks.number(self.budget, "budget", 0, _LARGEST_BUDGET)
        checks.one_of(self.unit, "unit", UNITS)
        if self.per_address is not None:
            checks.whole(self.per_address, "per_address", 1, _MOST_PER_ADDRESS)
            if self.unit == "event":
                raise InputError("With `unit='event'` every event counts: leave out `per_address`.")

    @property
    def collection(self) -> str:
        return f"{self.dataset}_public" if self.into is None else self.into

    @property
    def most_per_address(self) -> int | None:
        """How many of an address's events count, or None if all do.

        Each one more adds as much noise again, which in the cities tried cost more than it gave.
        """
        return None if self.unit == "event" else int(self.per_address or 1)
