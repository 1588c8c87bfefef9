"""Settling the position: its columns, their system, their order and their decimal marks."""

import itertools
import logging
from dataclasses import replace

import numpy as np
import polars as pl

from pyquad.errors import InputError
from pyquad.loaders.column_names import vocabulary, words
from pyquad.loaders.numbers import decimal_mark
from pyquad.loaders.positions import candidates, lost_marks, projections
from pyquad.loaders.positions.candidates import PositionCandidate
from pyquad.loaders.positions.columns import PositionColumns
from pyquad.loaders.positions.points import spelling_of
from pyquad.loaders.source import Hints
from pyquad.loaders.times.zones import zone_at

log = logging.getLogger(__name__)

_FIRST_AXIS = {
    "x": vocabulary("lo?ng?_lat* longitude_lat* x_y"),
    "y": vocabulary("lat_lo?n* latitude_lon* y_x"),
}
_LOST = "a spreadsheet has lost their decimal marks"
_NEAR = "say roughly where they lie with `near`, as longitude,latitude"


def has_position(rows: pl.DataFrame, hints: Hints) -> bool:
    """Tell whether a table seems to have coordinates at all."""
    sample = rows.head(1000)
    try:
        return bool(candidates.given(sample, hints) or list(candidates.evident(sample, hints)))
    except InputError:
        return False


def find_position(sample: pl.DataFrame, hints: Hints) -> PositionColumns:
    """Recognise the position's columns. Refuse if those, their system or order are in doubt."""
    projection = hints.crs if hints.crs and projections.is_projected(hints.crs) else None
    found = _all_candidates(sample, hints, projection)
    chosen = found[0] if len(found) == 1 else candidates.best(found, sample, projection)
    position = replace(chosen.position, crs=hints.crs, swap=bool(hints.swap))
    if len(position.columns) == 1:
        position = _with_pair_order(position, chosen, sample, hints)
    elif not chosen.in_degrees:
        both = pl.concat([sample[name] for name in position.columns])
        position = replace(position, decimal=hints.decimal or decimal_mark(both))
    _warn_of_guesses(position, chosen)
    _warn_of_hemispheres(chosen, sample)
    if chosen.names_its_crs:
        return position
    if not chosen.located.height:
        return _with_one_axis_restored(position, sample, hints, projection)
    if chosen.in_degrees and projection:
        log.warning("%s are in degrees already, so no projection is undone (`crs`).", position)
        position, projection = replace(position, crs=None), None
    position = _with_marks_restored(position, sample, hints, projection)
    if projection:
        if chosen.rows_in_degrees:
            log.warning(
                "Some rows of %s seem to be in degrees: load those without `crs`.", position
            )
        _check_area(position, projection, sample, hints)
        return position
    if not (chosen.in_degrees or position.lost_marks):
        raise _not_degrees(chosen, found, sample, hints)
    return position if hints.swap is not None else _in_order(position, sample, hints)


def _all_candidates(
    sample: pl.DataFrame, hints: Hints, projection: str | None
) -> list[PositionCandidate]:
    """List them, going by values alone only where the names give nothing that can be used."""
    if named := candidates.given(sample, hints):
        return [named]
    found = list(candidates.evident(sample, hints))
    if any(projection or one.in_degrees or one.names_its_crs for one in found):
        return found
    return [*found, *candidates.nameless(sample, hints)]


def _warn_of_guesses(position: PositionColumns, chosen: PositionCandidate) -> None:
    if chosen.is_nameless:
        log.warning(
            "%s are taken for longitude and latitude by their values (`lon`, `lat`).", position
        )
    if "centre" in chosen.values.columns and chosen.values["centre"].any():
        log.warning("%s holds lines or areas: each is loaded as its centre.", position)


def _warn_of_hemispheres(chosen: PositionCandidate, sample: pl.DataFrame) -> None:
    """Point out a column of W or S that follows a coordinate with no sign."""
    following = dict(itertools.pairwise(sample.columns))
    for name, axis, sides in zip(chosen.position.columns, "xy", ("EW", "NS"), strict=False):
        letters = set(sample[following[name]].drop_nulls()) if name in following else set()
        if sides[1] in letters <= set(sides) and (chosen.values[axis] > 0).all():
            log.warning(
                "%r may be the hemisphere of %r, and is not used: if so, give the values under "
                "%s a minus sign.",
                *(following[name], name, sides[1]),
            )


def _with_one_axis_restored(
    position: PositionColumns, sample: pl.DataFrame, hints: Hints, projection: str | None
) -> PositionColumns:
    """Find out why no row has a position. A spreadsheet spoils 51.507351 and spares -0.127758."""
    texts = position.texts(sample).drop_nulls()
    if texts.width == 1 or not lost_marks.look_spoilt(texts).any():
        return position
    repaired = _with_marks_restored(position, sample, hints, projection)
    if not repaired.lost_marks:
        example = ", ".join(texts.filter(lost_marks.look_spoilt(texts)).row(0))[:80]
        raise InputError(f"In {position}, {example} is no position: if {_LOST}, {_NEAR}.")
    return repaired


def _not_degrees(
    chosen: PositionCandidate, found: list[PositionCandidate], sample: pl.DataFrame, hints: Hints
) -> InputError:
    texts = sample.select(chosen.position.columns)
    first = ", ".join(texts.filter(chosen.values["x"].is_not_null()).drop_nulls().row(0))[:80]
    problem = f"The coordinates in {chosen.position}, such as {first}, are not degrees"
    if hints.near:
        return InputError(
            f"{problem}, and no decimal mark brings them to `near`: check that, whose longitude "
            "comes first, or name their system with `crs`."
        )
    if chosen.named_as_degrees and lost_marks.look_spoilt(texts).any():
        other = next((one for one in found if not one.named_as_degrees), chosen)
        return InputError(
            f"{problem}: if {_LOST}, {_NEAR}, or else name the system of {other.position} with "
            "`crs`."
        )
    return InputError(
        f"{problem}, and nothing says how they are projected: name their system with `crs`, such "
        "as EPSG:3857."
    )


def _with_marks_restored(
    position: PositionColumns, sample: pl.DataFrame, hints: Hints, projection: str | None
) -> PositionColumns:
    """Put lost decimal marks back, where the user, the sound rows or the system's area say how."""
    texts = position.texts(sample)
    if texts.width == 1 or not (hints.near or lost_marks.look_spoilt(texts).any()):
        return position
    typical = _typical_place(position, sample, hints, projection)
    if typical is None:
        return position
    scale = lost_marks.common_scale(typical, texts) if hints.near and not projection else None
    if not scale and lost_marks.too_near_zero(typical, texts):
        if not hints.near:
            return position
        raise InputError(
            f"So close to 0, the decimal marks of {position} cannot be put back: load the file "
            "as it was before a spreadsheet opened it, without `near`."
        )
    repair = lost_marks.around(typical, texts, scale, in_degrees=not projection)
    repaired = replace(position, lost_marks=repair)
    before, after = (one.read(sample)["reason"].null_count() for one in (position, repaired))
    if after <= before:
        return position
    lon, lat = (
        repaired.read(sample).filter(pl.col("reason").is_null()).median()["lon", "lat"].row(0)
    )
    log.warning(
        "%s have lost their decimal marks. They are put back, which places the points near "
        "longitude %.2f, latitude %.2f (`near`).",
        *(position, lon, lat),
    )
    return repaired


def _typical_place(
    position: PositionColumns, sample: pl.DataFrame, hints: Hints, projection: str | None
) -> tuple[float, float] | None:
    if hints.near:
        return projections.from_degrees(*hints.near, projection) if projection else hints.near
    values = position.coordinates(sample)
    sound = values.filter(position.read(sample)["reason"].is_null())
    if not projection:  # 21.698 may be 2.1698 with a thousands mark
        fine = position.texts(sample).select(pl.all_horizontal(pl.all().str.contains(r"[.,]\d{4}")))
        sound = values.filter(fine.to_series() & (values["y"].abs() <= 90))
    elif not lost_marks.beyond_any_map(values).any():
        return None  # a wrong system must not be made to fit
    if sound["x"].count():
        x, y = sound.median().row(0)
        return x, y
    return lost_marks.only_place_in_area(values, projection) if projection else None


def _check_area(position: PositionColumns, crs: str, sample: pl.DataFrame, hints: Hints) -> None:
    """Check that projected points fall in the area of their system, in which x may be north."""
    points = position.coordinates(sample).drop_nulls(["x", "y"])
    if projections.fits_area(points, crs):
        return
    outside = f"outside the area of {projections.describe(crs)}"
    if hints.swap is None and projections.fits_area(points.select(x="y", y="x"), crs):
        raise _seem_swapped(position, f"{outside} (`crs`)")
    remedy = "check `crs`"
    if len(position.columns) == 2 and lost_marks.look_spoilt(position.texts(sample)).any():
        remedy += f" or, if {_LOST}, {_NEAR}"
    x, y = points["x", "y"].row(0)
    raise InputError(
        f"The points in {position}, such as {x:.12g}, {y:.12g}, lie {outside}: {remedy}."
    )


def _with_pair_order(
    position: PositionColumns, found: PositionCandidate, sample: pl.DataFrame, hints: Hints
) -> PositionColumns:
    """Read a column of bare pairs in the order of its name. Projected ones have x first."""
    spelling = spelling_of(sample[position.columns[0]])
    if not (spelling and spelling.pair_order):
        return position
    name = words(position.columns[0])
    usual = spelling.pair_order if found.in_degrees else "x"
    first = next((axis for axis, pattern in _FIRST_AXIS.items() if pattern.search(name)), usual)
    swap = first != spelling.pair_order if hints.swap is None else hints.swap
    return replace(position, pair_order=spelling.pair_order, swap=swap)


def _in_order(position: PositionColumns, sample: pl.DataFrame, hints: Hints) -> PositionColumns:
    """Check that the points make more sense as they are than with their coordinates swapped."""
    points = position.coordinates(sample).select("x", "y").drop_nulls().to_numpy()
    where = _unlikely_location(points, hints.timezone)
    if not where:
        return position
    if not position.pair_order:
        raise _seem_swapped(position, where)
    flag = "`swap`" if position.swap else "`swap=False`"
    log.warning("%s is read in reverse, or its points would lie %s (%s).", position, where, flag)
    return replace(position, swap=not position.swap)


def _seem_swapped(position: PositionColumns, where: str) -> InputError:
    return InputError(
        f"Longitude and latitude seem to be swapped in {position}, as the points lie {where}: "
        "exchange them with `swap`, or keep them with `swap=False`."
    )


def _unlikely_location(points: np.ndarray, zone: str | None) -> str | None:
    """Say where the points lie, if that is absurd and their mirror image is not."""
    low, (x, y), high = np.quantile(points, [0.1, 0.5, 0.9], axis=0, method="lower")
    if abs(x) > 90:
        return None
    if abs(y) > 90:
        return "past the pole"
    here, mirrored = zone_at(x, y), zone_at(y, x)
    if here == zone or mirrored.startswith(("Etc/", "Antarctica/")):
        return None
    if y < -60:
        return "in Antarctica"
    local = (high - low).max() < 5 and zone in (None, mirrored)
    return "in the open sea" if here.startswith("Etc/") and local else None
