"""Chicago's events and boundary, and a release of some of them without a database."""

from functools import cache

from shapely.geometry.base import BaseGeometry

from benchmarks.accuracy import crimes
from benchmarks.common import data_folder
from pyquad import Density
from pyquad._util.arrays import Floats
from pyquad.estimators.privacy import mechanism
from pyquad.estimators.privacy.area_raster import Rasters
from pyquad.estimators.privacy.contributions import Contributions, addresses_of
from pyquad.estimators.privacy.curator import Curator
from pyquad.estimators.study_area.polygons import check_polygon, contains
from pyquad.loaders.regions import read_area

CLASSES = {
    "Homicides": "HOMICIDE",
    "Sexual assaults": "CRIM SEXUAL ASSAULT",
    "Robberies": "ROBBERY",
}
BOUNDARY = "chicago-geo/community_areas.geojson"


@cache
def city() -> BaseGeometry:
    return check_polygon(read_area(data_folder() / BOUNDARY))


@cache
def events(year: int, category: str) -> Floats:
    found = crimes(year)[category]
    return found[contains(city(), *found.T)]


@cache
def _rasters() -> Rasters:
    return Rasters(city())


def published(points: Floats, unit: str, epsilon: float) -> Density:
    """Make a map as `publish` does, once it has found enough events."""
    slices = [addresses_of(*points.T)]
    counted = (
        Contributions.of_events(slices)
        if unit == "event"
        else Contributions.of_addresses(slices, 1)
    )
    return next(mechanism.private_maps(Curator(counted, epsilon), _rasters())).density
