"""What is drawn beside a map or instead of one: counts over time, and places without shapes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import LogLocator

from pyquad._util.wording import rounded
from pyquad.maps.colours import OF_DIRECTION
from pyquad.maps.layout import FAINT_INK, INK
from pyquad.results.kind import Chart, Column
from pyquad.results.presentation import Place, Presentation


def draw_chart(axes: Axes, chart: Chart) -> None:
    dates = np.array(chart.dates, "datetime64[s]")
    inks = [INK, "#0072b2", "#d55e00", "#009e73"]
    for (label, values), ink in zip(chart.series.items(), inks, strict=False):
        axes.plot(dates, np.array(values, np.float64), color=ink, linewidth=1.2, label=label)
    if chart.band:
        low, high = np.array(chart.band, np.float64)
        axes.fill_between(dates, low, high, color=axes.lines[-1].get_color(), alpha=0.15, lw=0)
    for date, text in chart.marks.items():
        moment: Any = np.datetime64(date, "s")
        axes.axvline(moment, color=FAINT_INK, linewidth=0.8, linestyle="--")
        font: dict[str, Any] = {"size": 8, "color": FAINT_INK, "va": "top", "parse_math": False}
        axes.text(moment, 1, f" {text}", transform=axes.get_xaxis_transform(), **font)
    style_time_axes(axes, chart.unit)


def draw_ranking(axes: Axes, shown: Presentation, places: list[Place], column: Column) -> None:
    """Give each place a line: a dot at its figure, across its interval if it has one."""
    names = column.name, "low", "high"
    figures = [[place.row.get(name) for name in names] for place in places]
    values, low, high = np.array(figures, np.float64).reshape(-1, 3).T
    lines = np.arange(len(places))
    ways = np.where(column.is_ratio & (values < 1), OF_DIRECTION["down"], OF_DIRECTION["up"])
    inks = np.where([place.stands_out for place in places], ways, INK).tolist()
    if column is shown.drawn():  # the interval is that of the main figure
        axes.hlines(lines, low, high, inks, linewidth=1)
    axes.scatter(values, lines, 16, inks)
    labels = [
        " · ".join(filter(None, [shown.part_of(place.row), shown.describe(place.row).heading]))[:34]
        for place in places
    ]
    axes.set_yticks(lines, labels, parse_math=False)
    axes.set_ylim(len(places) - 0.3, -0.7)
    if column.is_ratio:
        axes.axvline(1, color=FAINT_INK, linewidth=0.8)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_locator(LogLocator(2, (1, 1.5), numticks=9))
        axes.xaxis.set_major_formatter(lambda ratio, _: f"×{rounded(ratio)}")
    axes.set_xlabel(shown.unit(column), size=9, color=INK, parse_math=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(labelsize=8, color=FAINT_INK, labelcolor=INK, left=False)


def style_time_axes(axes: Axes, label: str) -> None:
    """Give a chart over time its plain axes, and a key above them."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=8)
    axes.set_ylabel(label, size=9, color=INK, parse_math=False)
    axes.set_ylim(bottom=0)
    axes.margins(x=0.01)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, color=FAINT_INK, labelcolor=INK)
