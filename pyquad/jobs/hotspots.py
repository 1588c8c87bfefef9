"""A density's hot-spots as a result: its densest tiles, or a few patches."""

import logging
import re
from collections import Counter
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from pyquad._util.wording import counted, ground, rounded
from pyquad.core.names import readable
from pyquad.core.period import Period, during
from pyquad.core.queryable import Queryable, check_density
from pyquad.core.raster import cell_zoom
from pyquad.core.shapes import to_geojson
from pyquad.errors import InputError, UnknownNameError
from pyquad.results.result import Result
from pyquad.store import densities, expression
from pyquad.store.events.behind import EventsBehind, labels_and_params
from pyquad.store.session import Session
from pyquad.store.stored import StoredDensity, source_of

log = logging.getLogger(__name__)


def find_hotspots(
    session: Session,
    given: str | Queryable,
    mass: float | None,
    area_km2: float | None,
    patches: int | None,
) -> Result:
    """Do the work of `Database.hotspots`."""
    chosen = densities.get(session, given) if isinstance(given, str) else check_density(given)
    density, name = chosen.fetch(), chosen.name if isinstance(chosen, StoredDensity) else None
    is_here = name is not None and source_of(chosen, session) == expression.named(name)
    labels, stored = labels_and_params(session, name or "") if is_here else ({}, {})
    found = density.hotspots(mass, area_km2, patches=patches)
    shapes = found.pop("geometry").to_numpy()
    total, held, area = density.total, float(found["mass"].sum()), float(found["area_km2"].sum())
    found["expected"] = None if total is None else found["mass"] * total
    share = f"{held:.1%} of " + ("the probability" if total is None else "all events")
    if total is not None:
        share += f": an estimated {rounded(held * total)}{during(stored)}"
    found[["lon", "lat"]] = shapely.get_coordinates(shapely.centroid(shapes)).round(6)
    period = Period.of_density(stored)
    params: dict[str, Any] = {
        "density": name,
        "title": f"Hot-spots of {readable(name or 'a density')}",
        "note": f"{ground(area)} hold {share}.",
        "drawn": "value" if patches is None else "mass" if total is None else "expected",
        "period": period and str(period),
        "mass": held,
        "area_km2": area,
        "expected": None if total is None else held * total,
    }
    if patches is None:
        places = [f"{z}/{x}/{y}" for z, x, y in found[["z", "x", "y"]].to_numpy()]
        more: list[dict[str, Any]] = [{}] * len(places)
        pieces = density.pieces()
        if (cells := cell_zoom(pieces)) < pieces.z.max(initial=0) <= found["z"].max():
            params["note"] += (
                f" A tile finer than zoom {cells} stands for one address. Its events were recorded "
                "at that point, but may have happened anywhere near it. Ask for patches to get "
                "places of a useful size."
            )
    else:
        places = [f"patch {rank}" for rank in found["rank"]]
        behind = EventsBehind.of(labels, stored)
        more = _recorded(session, shapes, behind)
        params["loose_mass"] = float(density.hotspots(area_km2=area)["mass"].sum())
        count = counted(len(found), "patch", "patches")
        params["note"] = f"{ground(area)} in {count} hold {share}."
        if behind and "forecast" in stored and more[0]["observed"] is not None:
            since, until = behind.selection.since, behind.selection.until
            params["note"] += f" The recorded events are those from {since} until {until}."
    rows: list[dict[Any, Any]] = [
        {"place": place, **figures, **facts, "geojson": to_geojson(shape)}
        for place, figures, facts, shape in zip(
            places, found.to_dict("records"), more, shapes, strict=True
        )
    ]
    kind = "hotspots" if patches is None else "patches"
    return Result(kind, params, rows, densities={name or "": density})


def _recorded(
    session: Session, patches: NDArray[Any], behind: EventsBehind | None
) -> list[dict[str, Any]]:
    """Give the count of each patch's events and their usual address, if they are at hand."""
    observed, near = [None] * len(patches), [None] * len(patches)
    if behind is not None:
        try:
            observed, near = _events_in(session, patches, behind)
        except (UnknownNameError, InputError):
            log.info("The events of %r are gone, so none are counted.", behind.selection.dataset)
    return [
        {"observed": count, "near": address} for count, address in zip(observed, near, strict=True)
    ]


def _events_in(
    session: Session, patches: NDArray[Any], behind: EventsBehind
) -> tuple[list[Any], list[Any]]:
    tree, weights = shapely.STRtree(patches), np.zeros(len(patches))
    addresses = [Counter[str]() for _ in patches]
    for _, numbers, texts in behind.read(session):
        lon, lat, weight = numbers.astype(np.float64).T
        event, patch = tree.query(shapely.points(lon, lat), "intersects")
        weights += np.bincount(patch, weight[event], len(patches))
        for column in texts:
            for owner, address in zip(patch, column[event], strict=True):
                # A "location" may be a pair of coordinates, and a "block" a census number.
                if address and re.search(r"[^\W\d_]{2}", address.removeprefix("POINT")):
                    addresses[owner][" ".join(address.split())] += 1
    usual = [min(seen, key=lambda text: (-seen[text], text), default=None) for seen in addresses]
    return weights.tolist(), usual
