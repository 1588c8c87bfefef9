"""A density's hot-spots as a result: loose tiles, or a few patches."""

import logging
from typing import Any

from pyquad._util.wording import counted, rounded
from pyquad.core.names import readable
from pyquad.core.queryable import Queryable, check_density
from pyquad.core.shapes import to_geojson
from pyquad.results.result import Result
from pyquad.store.stored import StoredDensity

log = logging.getLogger(__name__)


def find_hotspots(
    given: Queryable, mass: float | None, area_km2: float | None, patches: int | None
) -> Result:
    """Do the work of `Database.hotspots`."""
    density = check_density(given).fetch()
    name = given.name if isinstance(given, StoredDensity) else None
    found = density.hotspots(mass, area_km2, patches=patches)
    total, held, area = density.total, float(found["mass"].sum()), float(found["area_km2"].sum())
    share = f"{held:.1%} of the mass"
    if total is not None:
        share += f" ({rounded(held * total)} expected events)"
    params: dict[str, Any] = {
        "density": name,
        "title": f"Hot-spots of {readable(name or 'a density')}",
        "note": f"{share} is in {rounded(area)} km².",
        "drawn": "value" if patches is None else "mass" if total is None else "expected",
        "mass": held,
        "area_km2": area,
        "expected": None if total is None else held * total,
    }
    if patches is None:
        places = [f"{z}/{x}/{y}" for z, x, y in found[["z", "x", "y"]].to_numpy()]
    else:
        places = [f"patch {rank}" for rank in found["rank"]]
        loose = float(density.hotspots(area_km2=area)["mass"].sum())
        params["loose_mass"] = loose
        params["note"] = (
            f"{share} is in {counted(len(found), 'patch', 'patches')} of {rounded(area)} km² "
            f"together. Loose tiles of that area would hold {loose:.1%}."
        )
        if len(found) < patches:
            log.info("There is room for no more patches where the density is above 0.")
    shapes = map(to_geojson, found.pop("geometry"))
    found["expected"] = None if total is None else found["mass"] * total
    rows: list[dict[Any, Any]] = [
        {"place": place, **figures, "geojson": shape}
        for place, figures, shape in zip(places, found.to_dict("records"), shapes, strict=True)
    ]
    kind = "hotspots" if patches is None else "patches"
    return Result(kind, params, rows, densities={name or "": density})
