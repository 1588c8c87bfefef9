"""The arguments of `Database.streets`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from pyquad._util import checks
from pyquad.core.geometry import Shapes
from pyquad.errors import InputError
from pyquad.jobs.request import EventRequest

KINDS = ("segments", "junctions", "corridors")
RANKS = ("expected", "excess")

DEFAULT_TOP = 20
# A place's count is small, so at 95% most intervals would run from 0 to several times the figure.
DEFAULT_STREET_LEVEL = 0.9
# Metres: a quarter of a mile. That is a few blocks, so one bad junction makes no corridor.
DEFAULT_SHORTEST = 400.0


@dataclass(frozen=True, kw_only=True)
class StreetsRequest(EventRequest):
    """They are checked when it is made, before any file is read."""

    network: Shapes
    kind: str  # the argument `of`
    piece: float | None
    shortest: float | None
    reach: float | None
    within: Shapes | None
    name_column: str | None
    id_column: str | None
    traffic: str | None
    rank: str | None
    severity: str | None
    weights: Mapping[str, float] | None
    once: str | None
    top: int | None
    length_km: float | None
    all: bool
    level: float

    def __post_init__(self) -> None:
        checks.one_of(self.kind, "of", KINDS)
        checks.number(self.level, "level", 0.5, 0.999)
        for name, kind, least in (("piece", "segments", 5), ("shortest", "corridors", 50)):
            if (metres := getattr(self, name)) is not None:
                checks.number(metres, name, least, 50_000)
                if self.kind != kind:
                    raise InputError(f"`{name}` goes with {kind}, and `of` is {self.kind}.")
        self._check_list()
        if self.rank is not None:
            checks.one_of(self.rank, "rank", RANKS)
        if self.rank == "excess" and self.traffic is None:
            raise InputError("To `rank` by the excess, give the network's column of `traffic`.")
        if self.weights is not None:
            self._check_weights(self.weights)

    @property
    def by_excess(self) -> bool:
        return self.traffic is not None and self.rank != "expected"

    def _check_list(self) -> None:
        if (
            checks.boolean(self.all, "all") + (self.top is not None) + (self.length_km is not None)
            > 1
        ):
            raise InputError("Give only one of `top`, `length_km` and `all`.")
        if self.top is not None:
            checks.whole(self.top, "top", 1, 10**9)
        if self.length_km is not None:
            checks.number(self.length_km, "length_km", 0.001)

    def _check_weights(self, weights: Mapping[str, float]) -> None:
        if self.severity is None:
            raise InputError("`weights` go with `severity`, the column that has the grades.")
        if not isinstance(weights, Mapping):
            raise checks.refusal("weights", "a mapping from each grade to its weight", weights)
        values = [checks.number(w, f"The weight of {grade!r}") for grade, w in weights.items()]
        if not any(values):
            raise InputError("Give at least one grade a weight above 0 in `weights`.")
