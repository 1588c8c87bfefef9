"""The options that `risk` and `change` have in common."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pyquad import tiles
from pyquad._util import checks
from pyquad.core.geometry import Shapes, check_region_column
from pyquad.jobs.request import EventRequest
from pyquad.store.events.slicing import ATTRIBUTE_PREFIX

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from pyquad.loaders.regions import Regions

DEFAULT_LEVEL = 0.95
DEFAULT_SIGNIFICANCE = 0.05


@dataclass(frozen=True, kw_only=True)
class Question:
    """Where to look, and how sure to be. The regions are shapes, or the values of an attribute."""

    regions: Regions | None = None
    attribute: str | None = None
    within: BaseGeometry | None = field(default=None, repr=False)
    zoom: int | None = None
    level: float = DEFAULT_LEVEL
    significance: float = DEFAULT_SIGNIFICANCE

    @property
    def has_regions(self) -> bool:
        return self.regions is not None or self.attribute is not None


@dataclass(frozen=True, kw_only=True)
class ContrastRequest(EventRequest):
    """The arguments that `Database.risk` and `Database.change` share."""

    regions: Shapes | None
    region_column: str | None
    reach: float | None
    within: Shapes | None
    zoom: int | None
    level: float
    significance: float

    def question(self) -> Question:
        """Check the arguments, and read the shapes."""
        from pyquad.estimators.study_area.polygons import check_polygon
        from pyquad.loaders.regions import read_area, read_regions

        level = checks.number(self.level, "level", 0.5, 0.9999)
        significance = checks.number(self.significance, "significance", 0.005, 0.5)
        regions, column = self.regions, self.region_column
        attribute = None
        if isinstance(regions, str | Path) and str(regions).startswith(ATTRIBUTE_PREFIX):
            regions, attribute = None, str(regions).removeprefix(ATTRIBUTE_PREFIX)
        check_region_column(regions, column, self.reach)
        places = None if regions is None else read_regions(regions, column, self.reach)
        return Question(
            attribute=attribute,
            regions=places and places.disjoint(),
            within=None if self.within is None else check_polygon(read_area(self.within)),
            zoom=None if self.zoom is None else checks.whole(self.zoom, "zoom", 1, tiles.MAX_ZOOM),
            level=level,
            significance=significance,
        )
