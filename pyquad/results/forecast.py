"""The result of a forecast."""

from dataclasses import dataclass, field, replace
from typing import Any

from pyquad._util.wording import counted, rounded
from pyquad.core.names import readable
from pyquad.results.kind import INTERVAL, LENGTH, PER_KM, PLACE, Column, Params, ResultKind, declare
from pyquad.results.result import Result
from pyquad.results.table import Table

EVERYWHERE = "all"


@dataclass(frozen=True, eq=False)
class ForecastReport(Result):
    """The events expected in a span: a row for each density and region, or `place` "all".

    A row has the density's `name`, its `place`, and `expected`, `low` and `high`. `params` has the
    `collection`, the span as `from` and `until`, the `total` of all the slices everywhere, and the
    `backtest` if one was asked for. A street also has `length_km`, and the expected `per_km`.
    """

    _is_fresh: bool = field(default=False, repr=False, kw_only=True)  # not read from a store

    @property
    def collection(self) -> str:
        """The name under which the densities are stored."""
        return str(self.params["collection"])

    @property
    def backtest(self) -> dict[str, Any] | None:
        """How the forecast and a plain baseline did on earlier spans: overall, and by density."""
        return self.params.get("backtest")

    def to_dict(self) -> dict[str, Any]:
        """Give what `pyquad forecast --json` prints, whose rows leave out the regions' shapes.

        A stored forecast has them, as every stored result does.
        """
        rows = self.to_table().to_records() if self._is_fresh else self.rows
        return super().to_dict() | {"rows": rows}

    def __str__(self) -> str:
        if "total" not in self.params:  # it was made by hand
            return super().__str__()
        stored = counted(self.params["densities"], "density", "densities")
        return f"{_headline(self.params)}. Stored {stored} in {self.collection}."


def _period(params: Params) -> str:
    return f"{counted(params['days'], 'day')} from {params['from']}"


def _headline(params: Params) -> str:
    expected, low, high = (rounded(params["total"][end]) for end in ("expected", "low", "high"))
    return (
        f"Expect {expected} {params['unit']} in {_period(params)}: {low} to {high} with a chance "
        f"of {100 * params['level']:g}%"
    )


def _slice(name: str) -> str:
    """Give the labels in a density's name."""
    return " · ".join(map(readable, name.split("/")[1:])) or "All"


def _busiest_densities(result: Result) -> list[str]:
    """Regions are drawn by their own figures. Without them, the densities are."""
    everywhere = [row for row in result.rows if "name" in row and not row["geojson"]]
    return [row["name"] for row in sorted(everywhere, key=lambda row: -row["expected"])]


def _backtest(params: Params) -> tuple[str, Table] | None:
    if not (found := params.get("backtest")):
        return None

    def written(key: str, value: float | None) -> str:
        return "" if value is None else rounded(value) if key == "error" else f"{value:.1%}"

    caption = (
        f"Replayed {counted(found['spans'], 'span')} from {found['from']}, on "
        f"{rounded(found['area_km2'])} km². The baseline is up to a year of past events, scaled "
        "to the last four weeks."
    )
    rows = [
        (side, *(written(key, found[side][key]) for key in _BACKTEST))
        for side in ("forecast", "baseline")
    ]
    return caption, Table(["", *_BACKTEST.values()], rows)


_BACKTEST = {
    "hit_rate_1": "hit rate on 1%",
    "hit_rate_5": "on 5%",
    "error": "mean error",
    "coverage": "coverage",
    "busy_coverage": "where 15 or more are expected",
}

declare(
    ResultKind(
        name="forecast",
        heading="Forecast",
        report=ForecastReport,
        columns=[
            Column("name", "of", write=_slice),
            PLACE,
            Column(
                "expected",
                "{events} to expect",
                "{value} expected",
                "expected {events}",
                adds_up=True,
            ),
            *INTERVAL,
            LENGTH,
            replace(PER_KM, unit="expected {events} per km", adds_up=True),
        ],
        drawn=["per_km", "expected"],
        part="name",
        is_ranked=True,
        headline=_headline,
        period=_period,
        cautions=["What gets recorded also reflects who reports events, and where patrols go."],
        appendix=_backtest,
        densities=_busiest_densities,
    )
)
