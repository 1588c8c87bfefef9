"""The events that a ranking of streets counts: once each, with their grades, on the network."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from pyquad._util.arrays import Floats, Ints
from pyquad._util.wording import counted, rounded
from pyquad.core.lines.polylines import OFF_THE_LINES, Polylines, Positions
from pyquad.core.period import DAY
from pyquad.errors import InputError
from pyquad.estimators.streets.lixels import Incidents, Lixels
from pyquad.estimators.study_area import polygons
from pyquad.jobs.streets.request import StreetsRequest
from pyquad.loaders.column_names import listed
from pyquad.store.events.reader import EventArrays, nothing_selected, read_events, read_with_others
from pyquad.store.events.times import count_unlocated, covered_period, note_unlocated
from pyquad.store.session import Session

log = logging.getLogger(__name__)

_FEWEST = 5  # incidents: each fold of the validation needs one
_MOST = 0.5  # of the events: with more beyond the reach, the network is not the one for them
# Of the rows. Under 1% of Chicago's crimes repeat a place and time, and 27% of Leeds's casualties.
_MANY_REPEATS = 0.1
_GRADES_NAMED = 12
_BLANK = "blank"


@dataclass(frozen=True, eq=False)
class StreetEvents:
    """The chosen events, and the period's others by class."""

    chosen: EventArrays
    grade: Ints
    points: Floats  # for an event of each grade, which ascend
    others: list[EventArrays]
    period: dict[str, Any] | None
    has_days: bool

    @classmethod
    def read(
        cls, session: Session, request: StreetsRequest, area: BaseGeometry | None
    ) -> StreetEvents:
        selection = request.selection
        columns = [name for name in (request.severity, request.once) if name is not None]
        with session.snapshot():
            found, others = read_with_others(session, selection, [])
            if columns:
                found = read_events(session, selection, columns=columns)
            if not found:
                raise nothing_selected(session, selection)
            note_unlocated(len(found[()]), count_unlocated(session, selection))
            covered = covered_period(session, selection)
        events, parts = found[()], covered[0].parts if covered else ()
        if area is not None:
            events, *others = (e[polygons.contains(area, e.lon, e.lat)] for e in [events, *others])
            if not len(events):
                raise InputError(f"No event of {request.dataset!r} is in the area (`within`).")
        grade, points = np.zeros(len(events), np.int64), np.ones(1)
        if request.severity is not None:
            grade, points = _grades(events.columns[request.severity], request.weights or {})
        if "day" in parts:
            others = _apart_from(events, others)
        if request.once is not None:
            kept = _worst_of_each(events, events.columns[request.once], grade)
            events, grade = events[kept], grade[kept]
        elif "hour" in parts:
            _note_repeats(events)
        period = covered[0].record(covered[1]) if covered else None
        return cls(events, grade, points, others, period, "day" in parts)

    def on(
        self, routes: Polylines, reach: float
    ) -> tuple[StreetEvents, Positions, list[Positions]]:
        """Keep the events in reach of some routes, and give their places there and the others'."""
        classes = [self.chosen, *self.others]
        point, distinct = pd.factorize(np.concatenate([e.lon + 1j * e.lat for e in classes]))
        xy = routes.plane.metres(np.column_stack([distinct.real, distinct.imag]))
        nearest = routes.nearest(xy, reach)
        points = np.split(point, np.cumsum(list(map(len, classes)))[:-1])
        near = [nearest.line[of_class] != OFF_THE_LINES for of_class in points]
        _check_reach(near[0], xy[points[0]], routes, reach)
        at = [nearest.take(of_class[kept]) for of_class, kept in zip(points, near, strict=True)]
        kept = replace(self, chosen=self.chosen[near[0]], grade=self.grade[near[0]], others=[])
        return kept, at[0], at[1:]

    def incidents(self, lixels: Lixels, at: Positions) -> Incidents:
        lixel, time = lixels.stretches.holding(at), self.chosen.time
        day, is_dated = np.arange(len(time)), ~np.isnan(time) & self.has_days
        day[is_dated] = len(time) + pd.factorize(time[is_dated] // DAY)[0]
        incident, _ = pd.factorize(lixel * 2 * len(time) + day)  # in the reader's shuffled order
        first = np.flatnonzero(np.diff(np.maximum.accumulate(incident), prepend=-1))
        if len(first) < _FEWEST:
            raise InputError(
                f"The streets have only {counted(len(first), 'separate event')}, which is too few "
                "to rank them: take a longer period or more classes."
            )
        by_grade = np.zeros((len(first), len(self.points)))
        np.add.at(by_grade, (incident, self.grade), self.chosen.weight)
        turn = np.empty(len(first), np.int64)
        turn[np.argsort(time[first], kind="stable")] = np.arange(len(first))
        order = np.argsort(lixel[first] * len(first) + turn)
        return Incidents(lixel[first][order], by_grade[order], turn[order])


def _grades(texts: NDArray[np.object_], weights: Mapping[str, float]) -> tuple[Ints, Floats]:
    """Grades of equal weight are one. Letter case does not count, and 1.0 is 1."""
    value, distinct = pd.factorize(np.array([text or _BLANK for text in texts], object))
    known = {_plain(grade): weight for grade, weight in weights.items()}
    if unknown := [text for text in distinct if _plain(text) not in known]:
        raise InputError(
            f"Give `weights` for every grade of `severity`, such as {unknown[0]}=10: there is none "
            f"for {listed(sorted(unknown), _GRADES_NAMED)}."
        )
    present = set(map(_plain, distinct))
    if absent := [str(grade) for grade in weights if _plain(grade) not in present]:
        log.info("No event has the grade %s.", listed(absent, _GRADES_NAMED))
    points, grade = np.unique([float(known[_plain(t)]) for t in distinct], return_inverse=True)
    if not points.any():
        raise InputError("Every event has a grade whose weight is 0: check `weights`.")
    return grade[value], points


def _plain(grade: object) -> str:
    return str(grade).strip().casefold().removesuffix(".0")


def _worst_of_each(events: EventArrays, ids: NDArray[np.object_], grade: Ints) -> Ints:
    """Ids often start again each year, so rows must also share their position and their day."""
    rows = pd.DataFrame(
        {"id": ids, "lon": events.lon, "lat": events.lat, "day": events.time // DAY}
    )
    rows = rows.iloc[np.argsort(-grade, kind="stable")]
    kept = np.sort(rows.index[~rows.duplicated() | rows["id"].isna()])
    log.info("Counted %s as %s.", counted(len(events), "row"), counted(len(kept), "event"))
    return kept


def _occasions(events: EventArrays) -> NDArray[Any]:
    keys = pd.DataFrame({"lon": events.lon, "lat": events.lat, "time": events.time})
    return pd.util.hash_pandas_object(keys, index=False).to_numpy()


def _apart_from(chosen: EventArrays, others: list[EventArrays]) -> list[EventArrays]:
    """The driver in a chosen pedestrian's crash would seem to foretell it."""
    taken = pd.Index(pd.unique(_occasions(chosen)))
    return [events[taken.get_indexer(pd.Index(_occasions(events))) < 0] for events in others]


def _note_repeats(events: EventArrays) -> None:
    timed = _occasions(events)[~np.isnan(events.time)]
    if (repeats := len(timed) - len(pd.unique(timed))) > _MANY_REPEATS * len(events):
        log.warning(
            "Each row counts, though %s (%.0f%%) repeat the position and the time of another. If "
            "such rows are one crash or incident, give the column of its id as `once`.",
            *(f"{repeats:,}", 100 * repeats / len(events)),
        )


def _check_reach(is_near: NDArray[np.bool_], xy: Floats, routes: Polylines, reach: float) -> None:
    if not is_near.any():
        middle = np.median(xy, axis=0)
        km = (
            np.hypot(*(routes.xy - middle).T).min()
            / 1000
            / routes.plane.stretch(middle[None])[0] ** 0.5
        )
        raise InputError(
            f"No event is within {reach:g} m of the streets"
            + f", and the nearest is {rounded(km)} km from their middle" * bool(1 < km < 5_000)
            + ": check that the `network` is of the same city, and its coordinate system."
        )
    if (beyond := 1 - is_near.mean()) > _MOST:
        log.warning(
            "Most events (%.0f%%) are over %g m from every street, and are left out. The network "
            "may lack minor streets or a part of the city, or `reach` may be too short.",
            *(100 * beyond, reach),
        )
