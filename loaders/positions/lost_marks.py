"""Coordinates whose decimal marks a spreadsheet has lost: 41.403468 as 41.403.468 or 41403468.

The digits are all there, though their number varies where zeros were dropped. Given a typical
value, each one gets the mark that brings it nearest. A publisher that writes degrees times a
power of ten drops no zeros, so there one scale serves all, however far the points are spread.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pyquad.loaders.positions import projections

_MAY_BE_SPOILT = r"^-?[1-9](?:[0-9]{0,2}(?:[.,' ][0-9]{3})+|[0-9]*)$"
_SPOILT = r"^-?(?:[0-9]{1,3}(?:[.,][0-9]{3}){2,}|[0-9]{5,}(?:\.0)?)$"
_BEYOND_ANY_MAP = 5e7  # in metres or feet
_LEAST_DEGREES = 0.5
_CITY_DEGREES = 3
_COUNTRY_DEGREES = 15
_SHORT_BY_CHANCE = 0.05  # overseas rows and slips; dropped zeros would shorten a tenth
_ROWS_TO_RULE_OUT_CHANCE = 10


@dataclass(frozen=True)
class LostMarks:
    """The typical x and y, as the columns should have them."""

    typical: tuple[float, float]
    in_degrees: bool
    sexagesimal: bool = False  # the digits after the mark are minutes and seconds
    scale: float | None = None  # of all the values, if they have one

    def restore(self, texts: pl.DataFrame, values: pl.DataFrame) -> pl.DataFrame:
        """Give x and y with their marks. A row that no mark brings near keeps its `values`."""
        x, y = _with_marks(texts, self.typical, self.scale)
        if self.sexagesimal:
            x, y = _from_sexagesimal(x), _from_sexagesimal(y)
        if self.scale:
            whole = (x.is_not_null() & y.is_not_null()) & values["x"].is_not_null()
            return pl.DataFrame(
                {"x": x.zip_with(whole, values["x"]), "y": y.zip_with(whole, values["y"])}
            )
        near, reach = (
            pl.repeat(True, texts.height, eager=True),
            _CITY_DEGREES if self.in_degrees else 1e6,
        )
        for restored, written, typical in zip((x, y), values["x", "y"], self.typical, strict=True):
            in_reach = (restored - typical).abs() <= min(reach, 0.8 * abs(typical))
            near &= in_reach.fill_null((written - typical).abs() <= reach).fill_null(False)
        x, y = x.fill_null(values["x"]), y.fill_null(values["y"])
        return pl.DataFrame(
            {"x": x.zip_with(near, values["x"]), "y": y.zip_with(near, values["y"])}
        )


def look_spoilt(texts: pl.DataFrame) -> pl.Series:
    """Tell the rows that have a long whole number, as any that has lost its mark does."""
    return texts.select(pl.any_horizontal(pl.all().str.contains(_SPOILT))).to_series()


def too_near_zero(typical: tuple[float, float], texts: pl.DataFrame) -> bool:
    """Tell whether a spoilt axis is so near 0 that one city's values are of several sizes."""
    return any(
        abs(value) < _LEAST_DEGREES and column.str.contains(_SPOILT).any()
        for value, column in zip(typical, texts, strict=True)
    )


def beyond_any_map(values: pl.DataFrame) -> pl.Series:
    """Tell the rows whose x or y is too large for any projection."""
    return values.select(pl.max_horizontal(pl.col("x", "y").abs()) > _BEYOND_ANY_MAP).to_series()


def around(
    typical: tuple[float, float], texts: pl.DataFrame, scale: float | None, *, in_degrees: bool
) -> LostMarks:
    """Give the repair for points that lie around a place.

    Japan's police write 35°40'12.345" as 354012345. No minute or second then starts past 5.
    """
    x, y = (values.drop_nulls().abs().unique() for values in _with_marks(texts, typical, scale))
    sixties = all(((v * 10**place + 1e-6) % 10 < 6).all() for v in (x, y) for place in (1, 3))
    spread = min((v * 100).floor().n_unique() for v in (x, y)) > 2
    enough = min(x.len(), y.len()) >= _ROWS_TO_RULE_OUT_CHANCE
    return LostMarks(typical, in_degrees, in_degrees and sixties and spread and enough, scale)


def common_scale(typical: tuple[float, float], texts: pl.DataFrame) -> float | None:
    """Give the power of ten by which all the degrees were multiplied, if they were.

    The axis that is farther from 0 tells it. Had zeros been dropped, some of that axis's values
    would be a tenth of the rest, and none would end in 0.
    """
    whole = texts.select(_whole(pl.all())).drop_nulls().filter(pl.any_horizontal(pl.all() != 0))
    far = int(abs(typical[1]) > abs(typical[0]))
    if 2 * whole.height < texts.drop_nulls().height or abs(typical[far]) < _COUNTRY_DEGREES:
        return None
    digits = whole.to_numpy()
    if not len(digits) or (ratio := np.median(digits[:, far]) / typical[far]) <= 0:
        return None
    scale = 10.0 ** round(np.log10(ratio))
    short = np.abs(digits[:, far]) < scale * abs(typical[far]) / 5
    kept_zeros = (digits % 10 == 0).any() and short.mean() < _SHORT_BY_CHANCE
    off = np.abs(np.median(digits, axis=0) / scale - typical)
    sizes = np.unique(np.log10(np.abs(digits[:, 1 - far]).clip(1)).astype(int))
    # An axis of one size that has other decimals than the first would come out ten times off.
    agrees = len(sizes) > 1 or off[1 - far] < 0.7 * abs(typical[1 - far])
    return scale if scale > 1 and kept_zeros and agrees and off.max() < _COUNTRY_DEGREES else None


def only_place_in_area(values: pl.DataFrame, crs: str) -> tuple[float, float] | None:
    """Give the typical x and y, if just one way to put the marks back suits the system's area.

    Of several ways, those count that give x and y the same number of decimals.
    """
    x, y = (float(np.quantile(values[axis].drop_nulls(), 0.5, method="lower")) for axis in "xy")
    ways = [(x / 10**a, y / 10**b, a == b) for a in range(12) for b in range(12)]
    tried = pl.DataFrame(ways, ["x", "y", "alike"], orient="row")
    tried = tried.filter(pl.col("x").abs() >= 1e4, pl.col("y").abs() >= 1e4)
    fitting = tried.filter(projections.in_area(projections.to_degrees(tried, crs), crs, margin=0))
    fitting = fitting.filter("alike") if fitting.height > 1 else fitting
    return (fitting["x"][0], fitting["y"][0]) if fitting.height == 1 else None


def _with_marks(
    texts: pl.DataFrame, typical: tuple[float, float], scale: float | None
) -> list[pl.Series]:
    if scale:
        return texts.select(_whole(pl.all()) / scale).get_columns()
    return list(map(_nearest, texts, typical))


def _whole(texts: pl.Expr) -> pl.Expr:
    return texts.str.strip_suffix(".0").cast(pl.Int64, strict=False)


def _nearest(texts: pl.Series, typical: float) -> pl.Series:
    """Give null for a text that no spreadsheet would have made, such as 41.4034."""
    plain = (
        texts.str.strip_suffix(".0").str.extract(_MAY_BE_SPOILT, 0).str.replace_all("[^-0-9]", "")
    )
    digits = plain.cast(pl.Float64, strict=False)
    shift = (digits.abs() / max(abs(typical), _LEAST_DEGREES)).log10().round().clip(0)
    return (digits / 10.0**shift).fill_nan(None)


def _from_sexagesimal(values: pl.Series) -> pl.Series:
    size = values.abs() + 1e-12
    minutes, seconds = (size * 100).floor() % 100, size * 10_000 % 100
    return values.sign() * (size.floor() + minutes / 60 + seconds / 3600)
