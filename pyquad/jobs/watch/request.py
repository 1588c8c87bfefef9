"""What a user asks of a watch, and how that squares with what it was started with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from pyquad import tiles
from pyquad._util import checks
from pyquad.core.geometry import Shapes, check_region_column
from pyquad.core.period import Every, Moment, plain_moment
from pyquad.core.where import Where, as_texts, plain_where
from pyquad.errors import InputError
from pyquad.store.watches.storage import Watch

TABLE_ONLY = (
    "place_column",
    "period_column",
    "value_columns",
    "skip_places",
    "fill_zeros",
    "family",
)


class WatchOptions(TypedDict, total=False):
    """The settings of a watch. They are those of its first run; None leaves one as it is."""

    every: str | None
    zoom: int | None
    regions: Shapes | None
    region_column: str | None
    reach: float | None
    by: str | None
    since: Moment
    where: Where | None
    direction: str | None
    false_alarm_rate: float | None
    baseline: int | None
    place_column: str | None
    period_column: str | None
    value_columns: str | Sequence[str] | None
    skip_places: str | Sequence[str] | None
    fill_zeros: bool | None
    family: str | None


@dataclass(frozen=True, kw_only=True)
class WatchRequest:
    """The arguments of `Database.watch`. Those that a watch keeps are its `options`."""

    source: Any
    name: str | None
    until: Moment
    retrospective: bool
    restart: bool
    options: WatchOptions


def given_settings(options: Mapping[str, Any], *, is_table: bool) -> dict[str, Any]:
    """Check the options that were given, and put them as they are stored."""
    if unknown := [name for name in options if name not in WatchOptions.__annotations__]:
        raise InputError(f"watch has no option {unknown[0]!r}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() & ({"zoom"} if is_table else TABLE_ONLY):
        kind = "a dataset" if is_table else "a table of values"
        raise InputError(f"`{name}` applies only to {kind}.")
    if "zoom" in given and "regions" in given:
        raise InputError("The places are either tiles (`zoom`) or `regions`, not both.")
    if not is_table and as_texts(given.get("by")) in [[every] for every in Every]:
        raise InputError(
            f"`by` names the categories: for periods, use `every={_one_label(given['by'])!r}`."
        )
    check_region_column(given.get("regions"), given.get("region_column"), given.get("reach"))
    plain: dict[str, Any] = {
        "every": lambda name: checks.one_of(name, "every", Every).value,
        "zoom": lambda zoom: checks.whole(zoom, "zoom", 0, tiles.MAX_ZOOM),
        "by": _one_label,
        "since": plain_moment,
        "where": plain_where,
        "value_columns": as_texts,
        "skip_places": as_texts,
    }
    return {name: plain.get(name, _native)(value) for name, value in given.items()}


def continued(watch: Watch, dataset: str | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings of a watch that goes on. Asking for others is an error."""
    advice = "give another `name`, or start it afresh with `restart`"
    if watch.dataset != dataset:
        subject = repr(watch.dataset) if watch.dataset else "a table"
        raise InputError(f"The watch {watch.name!r} is on {subject}: {advice}.")
    if watch.params["hindsight"]:
        raise InputError(f"The watch {watch.name!r} is retrospective: {advice}.")
    for name, value in given.items():
        if value != watch.params.get(name):
            raise InputError(f"The watch {watch.name!r} began with another `{name}`: {advice}.")
    return dict(watch.params)


def _one_label(by: object) -> str:
    if len(labels := as_texts(by)) != 1:
        raise InputError(f"A watch has one kind of category: `by` takes one name, not {by!r}.")
    return labels[0]


def _native(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 else value
