"""Saying where a place is: its shape, its street and its cross streets."""

from __future__ import annotations

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyquad._util.arrays import Floats, Ints
from pyquad.core.lines.network import NO_JUNCTION, STUB
from pyquad.core.lines.polylines import Positions, Stretches, numbered_runs
from pyquad.loaders.streets.network import StreetFile
from pyquad.results.kind import Row

_DECIMALS = 8  # of a degree: a millimetre
_NAMES_AT_A_JUNCTION = 3


def describe_stretches(streets: StreetFile, every: Stretches, chosen: Ints) -> list[Row]:
    """Give the chosen ones a `place`, a `street`, the cross streets and a `geojson`.

    They are named among `every` one, so that a place keeps its name in a longer list.
    """
    link = _main_links(streets, every)
    names = streets.names[link]
    before, after = _cross_streets(streets, every, names)
    words = pd.DataFrame({"street": names, "before": before, "after": after})
    alike = words.groupby(list(words), sort=False)
    part, parts = alike.cumcount().to_numpy() + 1, alike["street"].transform("size").to_numpy()
    routes = streets.network.routes
    lines = routes.cut(every.take(chosen))
    degrees = routes.plane.degrees(lines.xy).round(_DECIMALS).tolist()
    middles = routes.plane.degrees(routes.points(every.middles.take(chosen))).tolist()
    rows = []
    for at, middle, (first, last) in zip(chosen, middles, pairwise(lines.first), strict=True):
        if not names[at]:
            place = f"Street {_around(middle)}"
        else:
            place = names[at] + _between(before[at], after[at])
            place += f", part {part[at]} of {parts[at]}" * int(parts[at] > 1)
        row = {"place": place, "street": names[at] or None}
        row |= {"from_street": before[at] or None, "to_street": after[at] or None}
        row |= {} if streets.ids is None else {"id": streets.ids[link[at]]}
        rows.append(row | {"geojson": {"type": "LineString", "coordinates": degrees[first:last]}})
    return _told_apart(rows)


def describe_junctions(streets: StreetFile, chosen: Ints) -> list[Row]:
    """Give them a `place`, a `street` that lists those which meet, and a point as `geojson`."""
    network = streets.network
    ends = np.flatnonzero(network.junction != NO_JUNCTION)
    junction, xy = network.junction[ends], network.routes.points(network.ends.take(ends))
    centres = np.column_stack([np.bincount(junction, c) / np.bincount(junction) for c in xy.T])
    points = network.routes.plane.degrees(centres).round(_DECIMALS).tolist()
    met: dict[int, Counter[str]] = defaultdict(Counter)
    for number, name in zip(junction.tolist(), streets.names[ends // 2], strict=True):
        met[number][name] += 1
    rows = []
    for number in chosen.tolist():
        names = [name for name, _ in met[number].most_common() if name][:_NAMES_AT_A_JUNCTION]
        street = " & ".join(names)
        place = street if names[1:] else f"{street or 'Junction'} {_around(points[number])}"
        shape = {"type": "Point", "coordinates": points[number]}
        rows.append({"place": place, "street": street or None, "geojson": shape})
    return _told_apart(rows)


def _main_links(streets: StreetFile, stretches: Stretches) -> Ints:
    """Give the longest link of the street that makes up most of each stretch."""
    links = streets.network.links
    first, last = (links.holding(Positions(stretches.line, at)) for at in stretches[1:])
    owner, step = numbered_runs(last - first + 1)
    link = first[owner] + step
    shared = np.minimum(links.end[link], stretches.end[owner])
    shared -= np.maximum(links.start[link], stretches.start[owner])
    street = np.unique(owner + 1j * pd.factorize(streets.names)[0][link], return_inverse=True)[1]
    order = np.lexsort((-shared, -np.bincount(street, shared)[street], owner))
    return np.asarray(link[order[step == 0]])


def _cross_streets(
    streets: StreetFile, stretches: Stretches, names: NDArray[np.object_]
) -> tuple[NDArray[np.object_], NDArray[np.object_]]:
    """Name the nearest other street at or before each start, and at or after each end."""
    network = streets.network
    route, along = network.ends
    ends = pd.DataFrame({"node": network.nodes.ravel(), "route": route, "along": along})
    ends["name"] = np.repeat(streets.names, 2)
    pairs = ends.merge(ends[ends["name"] != ""], on="node", suffixes=("", "_met"))
    pairs = pairs[(pairs["name"] != pairs["name_met"]) & (pairs["route"] != pairs["route_met"])]
    pairs = pairs.sort_values(["route", "along", "name_met"]).drop_duplicates(["route", "along"])
    keys = pairs["route"].to_numpy() + 1j * pairs["along"].to_numpy()
    met, on_route = np.append(pairs["name_met"].to_numpy(object), ""), np.append(keys.real, -1)
    slack: Floats = np.minimum(STUB, stretches.lengths / 3)  # for a junction within a stub
    found = (
        np.searchsorted(keys, stretches.line + 1j * (stretches.start + slack)) - 1,
        np.searchsorted(keys, stretches.line + 1j * (stretches.end - slack)),
    )
    before, after = (
        np.where((on_route[at] == stretches.line) & (met[at] != names), met[at], "") for at in found
    )
    return before, after


def _between(before: str, after: str) -> str:
    if before and after and before != after:
        return f" from {before} to {after}"
    return f" near {before or after}" if before or after else ""


def _around(degrees: list[float]) -> str:
    return "around {:.5f}, {:.5f}".format(*degrees)


def _told_apart(rows: list[dict[str, Any]]) -> list[Row]:
    """Two streets may meet twice."""
    seen: Counter[str] = Counter()
    for row in rows:
        seen[row["place"]] += 1
        if (times := seen[row["place"]]) > 1:
            row["place"] += f" ({times})"
    return rows
