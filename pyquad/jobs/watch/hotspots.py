"""The hot-spots of one period, as a density."""

import math

import numpy as np
import shapely

from pyquad import tiles
from pyquad.core.density import Density
from pyquad.core.period import Moment
from pyquad.core.shapes import from_geojson
from pyquad.errors import InputError
from pyquad.estimators.study_area.polygons import check_polygon, study_area, world_size
from pyquad.loaders.regions import as_regions
from pyquad.store.session import Session
from pyquad.store.watches import storage

CELLS_PER_REGION = 2000  # about: it sets how closely tiles follow a region's outline


def hotspot_density(session: Session, name: str, moment: Moment, category: str | None) -> Density:
    """Spread each hot place's excess evenly over it. The total is the excess in one period."""
    watch = storage.get_watch(session, name)
    period = watch.period_of(moment)
    if not watch.params["first_period"] <= period.isoformat() <= watch.last_period.isoformat():
        raise InputError(
            f"The watch {watch.name!r} has handled the periods from {watch.params['first_period']} "
            f"to {watch.last_period}, not {period} (`period`)."
        )
    if watch.params.get("zoom") is None and not watch.params.get("regions"):
        raise InputError(
            "The places of this watch have no area to make a density of: give it `regions`."
        )
    rows = storage.read_hotspots(session, name, period, category)
    if not rows:
        return Density.from_tiles([], [], [], [], total=0)
    names, excess = zip(*rows, strict=True)
    if watch.params.get("regions"):
        places = storage.read_places(session, name)
        regions = as_regions(places, from_geojson(places.values()), reach=watch.params.get("reach"))
        ground = dict(zip(regions.names, regions.shapes, strict=True))
        return Density.union_all([_uniform(ground[place]) for place in names], excess)
    z, x, y = np.array([name.split("/") for name in names], np.int64).T
    return Density.from_tiles(z, x, y, np.array(excess) / tiles.area_km2(z, x, y), sum(excess))


def _uniform(shape: shapely.Geometry) -> Density:
    polygon = check_polygon(shape)
    zoom = math.ceil(math.log(CELLS_PER_REGION / world_size(polygon)[0], 4))
    cover = study_area(polygon, min(zoom, tiles.MAX_ZOOM)).cover
    return Density.from_tiles(*tiles.from_key(cover.keys), np.ones(len(cover.keys)))
