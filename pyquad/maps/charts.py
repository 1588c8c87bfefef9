"""Charts over time, beside a map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from pyquad.maps.layout import FAINT_INK, INK
from pyquad.results.kind import Chart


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


def style_time_axes(axes: Axes, label: str) -> None:
    """Give a chart over time its plain axes, and a key above them."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=8)
    axes.set_ylabel(label, size=9, color=INK, parse_math=False)
    axes.set_ylim(bottom=0)
    axes.margins(x=0.01)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, color=FAINT_INK, labelcolor=INK)
