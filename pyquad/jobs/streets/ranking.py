"""Ranking the places of a network, and listing the first."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyquad._util import progress
from pyquad._util.arrays import Floats, Ints
from pyquad.core.period import plain_moment
from pyquad.errors import InputError
from pyquad.jobs.streets import doubts
from pyquad.jobs.streets.events import StreetEvents
from pyquad.jobs.streets.figures import Figures
from pyquad.jobs.streets.naming import describe_junctions, describe_stretches
from pyquad.jobs.streets.places import Places
from pyquad.jobs.streets.request import DEFAULT_TOP, StreetsRequest
from pyquad.loaders.regions import checked_reach, read_area
from pyquad.loaders.streets.network import StreetFile, read_network
from pyquad.results.kind import Row
from pyquad.results.streets import StreetsReport, method_note
from pyquad.store.session import Session

_YEAR = 365.25  # days
# What is left of a budget goes to shorter places, if they score this share of the first left out.
_NEARLY_AS_HIGH = 0.8


def rank_streets(session: Session, request: StreetsRequest) -> StreetsReport:
    """Do the work of `Database.streets`."""
    reach = checked_reach(request.reach)
    area = None if request.within is None else read_area(request.within)
    everywhere = StreetEvents.read(session, request, area)
    with progress.task("Reading streets"):
        streets = read_network(
            request.network,
            name_column=request.name_column,
            id_column=request.id_column,
            traffic=request.traffic,
            area=area,
        )
        network = streets.network
        places = Places.of(network, request, reach)
        events, at, others = everywhere.on(network.routes, reach)
    periods = _YEAR / events.period["days"] if events.period else 1.0
    doubts.about_period(events.period)
    doubts.about_extent(network, [at, *others])
    if not places.are_junctions:
        doubts.about_corners(network, at)
    with progress.task("Ranking streets"):
        is_graded = request.severity is not None
        figures = Figures.fit(streets, places, events, at, others, is_graded=is_graded)
        worth = figures.amounts["points" if is_graded else "expected"]
        places = places.settled(worth * len(at.line) / worth.sum())
        intervals, concentration = figures.intervals(places, periods), figures.concentration(places)
        every, (places, chosen) = places, _listed(places, figures, request)
        columns = _columns(places, figures, request, periods)
        columns = {name: values[chosen] for name, values in columns.items()}
        columns["low"], columns["high"] = intervals.around(columns["expected"], request.level)
        rows = _rows(streets, places, chosen, columns)
        doubts.about_coordinates(rows, places, chosen, events.chosen, at)
    weight = events.chosen.weight
    params: dict[str, Any] = {
        "title": f"{request.selection.heading} by {places.noun}",
        "dataset": request.dataset,
        "where": request.selection.where,
        "since": plain_moment(request.since),
        "until": plain_moment(request.until),
        "period": events.period,
        "of": f"{places.noun}s",
        "places": len(every),
        "network_km": float(network.routes.lengths.sum() / 1000),
        "listed_km": float(columns["length_km"].sum()),
        "reach": reach,
        "level": request.level,
        "events": float(weight.sum()),
        "events_in_places": float(every.sums(figures.amounts["observed"]).sum()),
        "beyond_reach": float(everywhere.chosen.weight.sum() - weight.sum()),
        "weighted": bool((weight != 1).any()),
        "once": request.once,
        "severity": request.severity,
        "weights": request.weights and {str(k): float(w) for k, w in request.weights.items()},
        "traffic": request.traffic,
        "rank": "excess" if request.by_excess else "expected",
        "concentration": concentration,
        **figures.params,
    }
    backdrop = network.routes.shapes().tolist()
    return StreetsReport("streets", params | method_note(params), rows, backdrop=backdrop)


def _columns(
    places: Places, figures: Figures, request: StreetsRequest, periods: float
) -> dict[str, Floats]:
    """Give every place's figures. Those that are not observed are for so many `periods`."""
    found = {
        name: places.sums(values) * (1 if name.startswith("observed") else periods)
        for name, values in figures.amounts.items()
    }
    worth = found.get("points", found["expected"])
    if "by_traffic" in found:
        found["by_traffic"][found.pop("with_traffic") == 0] = np.nan
        found["excess"] = worth - found["by_traffic"]
    found["score"] = places.scores(found["excess"] if request.by_excess else worth)
    if not places.are_junctions:
        found["per_km"] = found["expected"] / places.lengths_km
    return {"length_km": places.lengths_km} | found


def _listed(places: Places, figures: Figures, request: StreetsRequest) -> tuple[Places, Ints]:
    """Give the places, which a budget may have joined, and those to list in their order."""
    score = _columns(places, figures, request, 1)["score"]
    order = np.argsort(-score, kind="stable")  # those without traffic come last
    if request.length_km is None:
        return places, order[: None if request.all else request.top or DEFAULT_TOP]
    order = order[~np.isnan(score[order])]
    chosen = _within_budget(order, score, places.lengths_km, request.length_km)
    if places.noun == "corridor":
        places, chosen = places.joined(chosen)
        score = _columns(places, figures, request, 1)["score"]
    return places, chosen[np.argsort(-score[chosen], kind="stable")]


def _within_budget(order: Ints, score: Floats, lengths: Floats, budget: float) -> Ints:
    taken = int(np.searchsorted(np.cumsum(lengths[order]), budget, "right"))
    chosen, rest = order[:taken].tolist(), order[taken:]
    left = budget - lengths[chosen].sum()
    for place in rest[score[rest] >= _NEARLY_AS_HIGH * score[rest[:1]].sum()].tolist():
        if lengths[place] <= left:
            chosen.append(place)
            left -= lengths[place]
    if not chosen:
        raise InputError(
            f"The first place is {lengths[order[0]]:.3g} km long, which is more than `length_km`: "
            "give more, or rank shorter places."
        )
    return np.array(chosen)


def _rows(
    streets: StreetFile, places: Places, chosen: Ints, columns: dict[str, Floats]
) -> list[Row]:
    if places.are_junctions:
        rows = describe_junctions(streets, chosen)
    else:
        rows = describe_stretches(streets, places.extents, chosen)
    for name, values in columns.items():
        for row, value in zip(rows, values.tolist(), strict=True):
            row[name] = None if math.isnan(value) else value
    return rows
