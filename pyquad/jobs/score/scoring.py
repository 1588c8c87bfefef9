"""Scoring densities on held-out events: the mean log value, and hit rates."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyquad import tiles
from pyquad._util import progress
from pyquad._util.arrays import Floats
from pyquad._util.wording import counted, rounded
from pyquad.core.density import Density, base_and_factor
from pyquad.core.period import Moment, parse_moment
from pyquad.core.where import plain_where
from pyquad.errors import InputError
from pyquad.estimators.base import note_left_out
from pyquad.estimators.grid.resolution import COUNTING_ZOOM, check_zoom
from pyquad.jobs.fit.reports import Score, ScoreReport
from pyquad.jobs.score.areas import CoveredArea, PolygonArea, ScoredArea
from pyquad.jobs.score.hits import hit_shares
from pyquad.store.choosing import chosen_names
from pyquad.store.entries import read_entries
from pyquad.store.events.selection import Selection
from pyquad.store.events.slicing import LabelValues, label_of, parse_slicers
from pyquad.store.events.spool import Spool, spooled
from pyquad.store.fits import Recipe, labels_and_recipes
from pyquad.store.session import Session

log = logging.getLogger(__name__)


class _Sums(NamedTuple):
    """What adds up over events: their number and weight, and weighted logs and hits."""

    events: int
    zeros: int
    weight: float
    figures: Floats

    def score(self, name: str) -> Score:
        means = [float(figure / self.weight) if self.weight else None for figure in self.figures]
        return Score(name, self.events, self.zeros, *means)


def score_collection(
    session: Session,
    collection: str,
    selection: Selection,
    within: object,
    floor: float,
    zoom: int | None,
) -> ScoreReport:
    """Do the work of `Database.score`. A selection without a dataset means the one fitted."""
    if not (isinstance(floor, Real) and 0 <= floor < 1):
        raise InputError(
            f"`floor` takes a share from 0 up to, but not including, 1: not {floor!r}."
        )
    zoom = None if zoom is None else check_zoom(zoom)
    polygon = None if within is None else PolygonArea(within)
    with session.snapshot():  # a fit that ends meanwhile must not change the collection under us
        recipe, labels = _members(session, collection)
        selection = _held_out(selection, recipe)
        by = recipe.by if recipe else list(next(iter(labels.values())))
        slicers = parse_slicers(session, selection.dataset_id(session), by)
        keys = list(map(label_of, by))
        slices = {name: tuple(_text(of.get(key)) for key in keys) for name, of in labels.items()}
        with spooled(session, selection, slicers) as spool:
            matched = sum(map(spool.count, set(slices.values())))
            if not matched:
                raise InputError(
                    f"No event has the same {' and '.join(keys)} as a density of {collection!r}."
                )
            area = polygon or CoveredArea(spool.counts(COUNTING_ZOOM).cells)
            sums = dict(_sum_each(session, slices, spool, area, floor, zoom))
            unmatched = 0 if "/" in collection else spool.total_count() - matched
            outside = sum(spool.count(slices[name]) - part.events for name, part in sums.items())
    overall = _Sums(*map(sum, zip(*sums.values(), strict=True))).score(collection)
    if not overall.events:
        raise InputError("No event lies in the study area (`within`).")
    scores = [part.score(name) for name, part in sums.items()]
    report = ScoreReport(
        collection, selection.dataset, area.km2, floor, unmatched, outside, overall, scores
    )
    if recipe:
        _warn_if_fitted(selection, recipe.training())
    _explain(report, chose_area=polygon is None, at_points=zoom is None)
    return report


def _members(
    session: Session, collection: str
) -> tuple[Recipe | None, dict[str, Mapping[str, Any]]]:
    """Give how the densities were fitted, if that is known, and each one's labels in order."""
    rows = labels_and_recipes(session, chosen_names(session, [collection]))
    if fitted := [row for row in rows if row[2]]:
        if len(fitted) < len(rows):
            others = counted(len(rows) - len(fitted), "density", "densities")
            log.info("Left out %s that no fit made.", others)
        return Recipe.from_json(fitted[0][2]), {name: labels for name, labels, _ in fitted}
    return None, {name: labels for name, labels, _ in rows}


def _held_out(selection: Selection, recipe: Recipe | None) -> Selection:
    """Fill in the fit's dataset and conditions."""
    if recipe is None:
        if not selection.dataset:
            raise InputError("No fit made these densities, so name the events with `on`.")
        return selection
    if recipe.where and not selection.where:
        log.info("Chose events by %s as the fit did; `where` changes it.", ", ".join(recipe.where))
        selection = replace(selection, where=recipe.where)
    return replace(selection, dataset=selection.dataset or recipe.dataset)


def _warn_if_fitted(selection: Selection, fitted: Selection) -> None:
    apart = _in_order(fitted.until, selection.since) or _in_order(selection.until, fitted.since)
    alike = selection.dataset == fitted.dataset and plain_where(selection.where) == fitted.where
    if alike and not apart:
        log.warning(
            "These events may be among those fitted, which flatters the score: use `on` with "
            "another dataset, or fit with `until` and score with `since`."
        )


def _in_order(end: Moment, start: Moment) -> bool:
    if end is None or start is None:
        return False
    return parse_moment(end).replace(tzinfo=None) <= parse_moment(start).replace(tzinfo=None)


def _text(label: object) -> str | None:
    return None if label is None else str(label)


def _sum_each(
    session: Session,
    slices: Mapping[str, LabelValues],
    spool: Spool,
    area: ScoredArea,
    floor: float,
    zoom: int | None,
) -> Iterator[tuple[str, _Sums]]:
    entries = read_entries(session, list(slices))
    with progress.task("Scoring", len(slices)) as advance, closing(entries):
        for entry in entries:
            values = slices[entry.name]
            events = spool[values] if values in spool else np.zeros((0, 3))
            yield entry.name, _sum(entry.density, events, area, floor, zoom)
            advance(1)


def _sum(
    density: Density, events: Floats, area: ScoredArea, floor: float, zoom: int | None
) -> _Sums:
    lon, lat, weight = events[area.holds(events[:, 0], events[:, 1])].T
    values = density.value(lon, lat)
    weighty = weight > 0
    scored = values if zoom is None else _mean_values(density, lon, lat, zoom)
    with np.errstate(divide="ignore"):
        logs = np.log((1 - floor) * scored[weighty] + floor / area.km2)
    figures = np.vstack([logs, hit_shares(density, values[weighty], area)]) @ weight[weighty]
    return _Sums(len(lon), int((values == 0).sum()), float(weight.sum()), figures)


def _mean_values(density: Density, lon: Floats, lat: Floats, zoom: int) -> Floats:
    """Give the mean value on the tile of each point, and 0 beyond the map."""
    cells, shift = tiles.cell(lon, lat), 2 * (tiles.MAX_ZOOM - zoom)
    keys = cells.clip(0) >> shift << shift + 5 | zoom
    means = base_and_factor(density).masses(keys) / tiles.key_area_km2(keys)
    return np.where(cells == tiles.OFF_MAP, 0.0, means)


def _explain(report: ScoreReport, *, chose_area: bool, at_points: bool) -> None:
    if at_points:
        log.info(
            "Log values are at the events' very points, which rewards fine tiles where addresses "
            "repeat; `zoom` compares fits on tiles of one size."
        )
    if chose_area:
        size = rounded(report.area_km2)
        log.info("The area is the %s km² that the events cover; `within` changes it.", size)
    if report.overall.zeros:
        log.info(
            "The density is 0 at %s, and is taken as %s there; `floor` changes it.",
            counted(report.overall.zeros, "event"),
            f"{report.floor:g} of the mass spread over the area" if report.floor else "0",
        )
    if report.unmatched:
        log.warning("Left out %s of slices with no density.", counted(report.unmatched, "event"))
    note_left_out(0, report.outside)
