"""What colours mean. A picture and the page draw the same legend, and colour places by it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, to_hex
from matplotlib.ticker import MaxNLocator

from pyquad._util.arrays import Floats
from pyquad._util.wording import rounded
from pyquad.maps.colours import COLORMAP, DIVERGING
from pyquad.maps.scale import MAX_DECADES, Scale
from pyquad.results.kind import Column

# Okabe and Ito's colours, which the colour-blind can tell apart.
_CLASS_COLOURS = ("#d55e00", "#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#0072b2", "#999999")
# Of so many places, the top are often so many times the median that an even scale would leave all
# the others pale.
_MANY, _SKEWED = 200, 20


@dataclass(frozen=True)
class Legend:
    """A range of colours, with words for some of its values."""

    norm: Normalize
    colormap: Colormap
    ticks: dict[float, str]
    unit: str
    caption: str
    extend: str = "neither"  # the ends beyond which there may be values, as matplotlib names them
    classes: Sequence[str] = ()  # if it colours words, each by its position here

    @classmethod
    def logarithmic(
        cls, scale: Scale, unit: str, how: str = "", colormap: str = COLORMAP
    ) -> Legend:
        """`how` says in what way the values are generalised, if they are."""
        ticks = {tick: rounded(tick) for tick in scale.ticks()}
        norm, colours = LogNorm(scale.low, scale.high), matplotlib.colormaps[colormap]
        caption = f"{unit}\n{how}, on a log scale" if how else f"{unit}, on a log scale"
        return cls(norm, colours, ticks, unit, caption, "max")

    @classmethod
    def of_ratios(cls, scale: Scale, unit: str) -> Legend:
        norm = LogNorm(scale.low, scale.high)
        return cls(norm, DIVERGING, scale.ratio_ticks(), unit, unit, "both")

    @classmethod
    def of_column(cls, column: Column, values: Sequence[Any], unit: str) -> Legend:
        """Fit a legend to the values of a result's column, among which there may be None."""
        if any(isinstance(value, str) for value in values):
            return cls._of_classes([*dict.fromkeys(str(v) for v in values if v is not None)], unit)
        numbers = np.array([value for value in values if value is not None], np.float64)
        if column.is_ratio:
            return cls.of_ratios(Scale.around_one(numbers), unit)
        if numbers.min(initial=0) == 0 and (numbers > 0).sum() > _MANY:
            low, high = np.quantile(numbers[numbers > 0], [0.5, 0.999]).tolist()
            if high > _SKEWED * low:
                legend = cls.logarithmic(Scale(max(low, high / 10**MAX_DECADES), high), unit)
                return replace(legend, ticks={tick: column.write(tick) for tick in legend.ticks})
        return cls._even(numbers.min(initial=0), numbers.max(initial=0) or 1, column.write, unit)

    @classmethod
    def _even(cls, low: float, high: float, write: Callable[[float], str], unit: str) -> Legend:
        round_values = np.asarray(MaxNLocator(5).tick_values(low, high)).tolist()
        ticks = {tick: write(tick) for tick in round_values if low <= tick <= high}
        return cls(Normalize(low, high), matplotlib.colormaps[COLORMAP], ticks, unit, unit)

    @classmethod
    def _of_classes(cls, classes: list[str], unit: str) -> Legend:
        colormap = ListedColormap(np.resize(_CLASS_COLOURS, len(classes)).tolist())
        ticks = {position + 0.5: word for position, word in enumerate(classes)}
        return cls(Normalize(0, len(classes)), colormap, ticks, unit, unit, classes=classes)

    @property
    def shading(self) -> ScalarMappable:
        return ScalarMappable(self.norm, self.colormap)

    def colours(self, values: Sequence[Any] | Floats) -> Floats:
        """Give red, green, blue and opacity for each value. What is None or NaN is clear."""
        if self.classes:
            values = [None if v is None else self.classes.index(str(v)) + 0.5 for v in values]
        numbers = np.maximum(np.array(values, np.float64), self.norm.vmin or 0)
        return np.asarray(self.shading.to_rgba(np.ma.masked_invalid(numbers)))

    def to_dict(self) -> dict[str, Any]:
        """Describe it for the page. It has `steps` if its colours do not run into each other."""
        return {
            "low": self.norm.vmin,
            "high": self.norm.vmax,
            "unit": self.unit,
            "caption": self.caption,
            "colours": ramp(self.colormap, len(self.classes) or 17),
            "steps": bool(self.classes),
            "extend": self.extend,
            "ticks": [
                {"position": float(self.norm(tick)), "text": text}
                for tick, text in self.ticks.items()
            ],
        }


def ramp(colormap: Colormap | None = None, count: int = 17) -> list[str]:
    """Give evenly spaced colours, as a style sheet writes them."""
    colours = colormap or matplotlib.colormaps[COLORMAP]
    return [to_hex(colour) for colour in colours(np.linspace(0, 1, count))]
