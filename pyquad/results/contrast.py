"""The results that set one thing against another: risk, change and comparison."""

from collections import Counter

from pyquad._util.wording import counted, rounded
from pyquad.core.period import Period, days_in_words, during
from pyquad.results.kind import (
    AREA,
    INTERVAL,
    LENGTH,
    PART,
    PER_KM,
    PLACE,
    Column,
    Params,
    ResultKind,
    Row,
    declare,
    percent,
)
from pyquad.results.result import Result
from pyquad.results.table import Table


class RiskReport(Result):
    """Where events are more or fewer than an exposure accounts for.

    Each of the `rows` has `place`, `geojson`, `area_km2`, the `observed` events, those `expected`
    at the overall rate, and the relative risk as `ratio`, from `low` to `high`. That is the
    `crude_ratio`, observed / expected, shrunk towards 1. `p` allows for having looked everywhere. A
    row that is `significant` has the `direction` "high" or "low". A region without exposure has no
    ratio. `note` says if most events share a coordinate. With `by`, `part` names a row's slice.
    A street has `length_km` in place of an area, and the observed events `per_km`.

    The intensity of the `surface` is the relative risk at a point. `params` has the `events` that
    were counted, their `period`, the `exposure`, and the events that are `unexposed`.
    """


class ChangeReport(Result):
    """Where events rose or fell between two periods, beyond the trend of the whole.

    Each of the `rows` has `place`, `geojson`, `area_km2`, the events `before`, those `observed`
    after, and those `expected` had it followed the trend. `ratio`, from `low` to `high`, is its
    change over the trend: the `crude_ratio`, observed / expected, shrunk towards 1. `p` allows for
    having looked everywhere, and a row that is `significant` has the `direction` "rise" or "fall".
    `hotspot` is "new", "intensifying", "persistent", "fading" or None, and `concentration` is the
    later period's events per km² over the mean. `note` says if most events share a coordinate.
    With `by`, `part` names a row's slice, and the param `parts` has each slice's own figures.
    A street has `length_km` in place of an area, and the later events `per_km`.

    The intensity of the `surface` is the ratio at a point. `params` has each period's days and
    events, and the `trend`: the events a day after, over those before. `trend_of_all` also counts
    the events that are left out as `unlocated`.
    """


def summary(rows: list[Row], noun: str, significance: float) -> str:
    """Say in a sentence how many places stand out, and which way."""
    ways = Counter(row["direction"] for row in rows if row["significant"])
    bar = f"beyond chance (p ≤ {significance:g}, allowing for having looked everywhere)"
    if not ways:
        return f"No {noun} stands out {bar}."
    split = ", ".join(
        counted(count, str(way), str(way) + "s" * (way in ("rise", "fall")))
        for way, count in ways.most_common()
    )
    return f"{counted(ways.total(), noun + ' stands', noun + 's stand')} out {bar}: {split}."


def _events(weight: float, params: Params) -> str:
    if params.get("weighted"):
        return f"a weight of {rounded(weight)}"
    return counted(round(weight), "event")


def _risk_headline(params: Params) -> str:
    rate = f", {rounded(params['rate'])} for each {params['unit']}" if params["rate"] else ""
    return (
        _events(params["events"], params)
        + rate
        + "," * bool(rate and during(params))
        + during(params)
    )


def _risk_period(params: Params) -> str | None:
    period = Period.of_density(params)
    return str(period) if period else None


def _counts(figures: Params) -> tuple[float, float, float | None]:
    """Give the events before and after, and the trend: of all events, if positions distort it."""
    of_all = figures.get("positions_matter", False)
    before, after = (
        figures[name]["events"] + (figures[name]["unlocated"] if of_all else 0)
        for name in ("before", "after")
    )
    return before, after, figures["trend_of_all" if of_all else "trend"]


def _change_headline(params: Params) -> str:
    *counts, trend = _counts(params)
    before, after = (
        f"{_events(events, params)} in {days_in_words(period['days'])}"
        for events, period in zip(counts, (params["before"], params["after"]), strict=True)
    )
    of_all = ", counting those without a position" * params.get("positions_matter", False)
    return f"{before}, then {after} (daily rate {(trend or 0) - 1:+.1%}{of_all})"


def _change_parts(params: Params) -> tuple[str, Table]:
    rows = []
    for part in params["parts"]:
        before, after, trend = _counts(part | {"positions_matter": True})
        change = "" if trend is None else f"{trend - 1:+.1%}"
        rows.append((part["part"], rounded(before), rounded(after), change))
    of_all = any(params[name]["unlocated"] for name in ("before", "after"))
    caption = f"Each as a whole{', counting events without a position' * of_all}:"
    return caption, Table(["of", "before", "after", "daily rate"], rows)


def _ratio(heading: str, meaning: str | None = None) -> Column:
    return Column("ratio", heading, "×{value}", "{measure}", meaning, is_ratio=True)


def _is_significant(row: Row) -> bool:
    return bool(row.get("significant"))


_SHRUNK = "It is the crude ratio, drawn towards 1 as far as chance could account for that."
_CRUDE = Column("crude_ratio", "crude ratio", meaning="The count, divided by the figure after it.")
_NOTE = Column("note", "note", "{value}")
_TEST = (
    *INTERVAL,
    Column(
        "p",
        "p",
        meaning="How often chance alone would give so strong a finding anywhere on the map. "
        "The interval is about this place alone, so it can leave out 1 while p is large.",
    ),
    Column("significant", phrase="{value}", write=lambda is_so: "" if is_so else "may be chance"),
    Column("direction", "finding", meaning="It is blank where the difference may be chance."),
)

declare(
    ResultKind(
        name="risk",
        heading="Risk",
        report=RiskReport,
        columns=[
            PART,
            PLACE,
            Column("observed", "{events}", "{value} {events}"),
            Column(
                "expected",
                "at the overall rate",
                "{value} at the overall rate",
                meaning="What the place would have had if its risk were that of the whole.",
            ),
            _CRUDE,
            _ratio("relative risk", f"2 means twice the overall rate. {_SHRUNK}"),
            *_TEST,
            AREA,
            LENGTH,
            PER_KM,
            _NOTE,
        ],
        drawn=["ratio"],
        part="part",
        stands_out=_is_significant,
        finds_areas=True,
        headline=_risk_headline,
        period=_risk_period,
        cautions=["A high rate says where to look. It does not say what the cause is."],
    )
)

declare(
    ResultKind(
        name="change",
        heading="Change",
        report=ChangeReport,
        columns=[
            PART,
            PLACE,
            Column("before", "{events} before", "{value} {events} before"),
            Column("observed", "{events} after", "{value} after"),
            Column(
                "expected",
                "by the trend",
                "{value} by the trend",
                meaning="What the place would have had after, had it changed as the whole did.",
            ),
            _CRUDE,
            _ratio("beyond the trend", f"2 means twice what the trend would give. {_SHRUNK}"),
            *_TEST,
            AREA,
            LENGTH,
            PER_KM,
            Column("hotspot", "hot-spot", "{value} hot-spot"),
            Column("concentration"),
            _NOTE,
        ],
        drawn=["ratio"],
        part="part",
        stands_out=_is_significant,
        finds_areas=True,
        headline=_change_headline,
        appendix=_change_parts,
        cautions=[
            "Records also change with who reports events, and with where anyone looks for them.",
            "A place that was unusually high tends to fall back by itself, so a fall there does "
            "not show that a measure worked.",
        ],
    )
)

declare(
    ResultKind(
        name="compare",
        heading="Comparison",
        columns=[
            PLACE,
            Column("mass_a", "share of {a}", "{value} of {a}", write=percent),
            Column("mass_b", "share of {b}", "{value} of {b}", write=percent),
            _ratio("ratio", "The first share over the second."),
            AREA,
            LENGTH,
        ],
        drawn=["ratio"],
    )
)
