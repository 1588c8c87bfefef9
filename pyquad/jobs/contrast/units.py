"""The units in which events are counted: the cells of some ground, or the user's regions."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import shapely

from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.core.density import Density
from pyquad.core.names import label_order
from pyquad.core.polygon_mass import areas_km2
from pyquad.core.shapes import united_tiles
from pyquad.errors import InputError
from pyquad.estimators.contrast.outline import unwrapped
from pyquad.estimators.contrast.spread import Spread
from pyquad.estimators.contrast.tally import Tally
from pyquad.estimators.contrast.windows import ScanWindows, discs_by_size
from pyquad.jobs.contrast.events import Sample
from pyquad.loaders.regions import NOWHERE, Regions
from pyquad.results.kind import Row

USUAL_CELLS = 24_000
MOST_CELLS = 400_000
_FEWEST_CELLS = 2_000
_CELLS_PER_EVENT = 40
_FINEST_ZOOM = 19


class GroundCells:
    """The cells of one zoom that share ground with a `Spread`, with its `amounts` in each.

    A cell is drawn with its `owner`: itself, unless its events count in another cell or `NOWHERE`.
    """

    def __init__(self, ground: Spread, zoom: int) -> None:
        cells, self._covered = ground.on_cells(zoom)
        self.zoom, self.codes, self.amounts = zoom, cells.codes, cells.mass
        self.owner = np.arange(len(cells))
        self._whole_km2 = cells.areas_km2()
        self._ground = ground

    @classmethod
    def fitting(cls, ground: Spread, events: int, zoom: int | None) -> GroundCells:
        """Use `zoom`, or else the finest that gives no more cells than the events warrant."""
        _, south, _, north = shapely.total_bounds(ground.shapes)
        stretch = math.cos(math.radians((south + north) / 2))
        of_world = ground.areas_km2.sum() / (2 * math.pi * tiles.EQUATOR_RADIUS_KM * stretch) ** 2
        if zoom is not None:
            if (count := of_world * 4**zoom) > MOST_CELLS:
                raise InputError(
                    f"The ground has about {count:,.0f} cells at zoom {zoom}, and the limit is "
                    f"{MOST_CELLS:,}: lower `zoom`."
                )
            return cls(ground, zoom)
        wanted = min(max(_CELLS_PER_EVENT * events, _FEWEST_CELLS), USUAL_CELLS)
        cells = cls(ground, max(min(int(math.log(wanted / of_world, 4)), _FINEST_ZOOM), 1))
        while len(cells) > 2 * wanted:  # thin or scattered ground takes more than its area
            cells = cls(ground, cells.zoom - 1)
        return cells

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def discs(self) -> list[ScanWindows]:
        return discs_by_size(self.zoom, self.codes)

    @property
    def centres(self) -> tuple[Floats, Floats]:
        return tiles.center(self.zoom, *tiles.deinterleave(self.codes))

    @property
    def areas_km2(self) -> Floats:
        """The area of each cell's `shape`."""
        return sums_by_unit(self.owner, self._whole_km2, len(self))

    @property
    def ground_km2(self) -> Floats:
        return np.asarray(self._whole_km2 * np.minimum(self._covered, 1))

    def locate(self, lon: Floats, lat: Floats) -> Ints:
        """Give each point's cell, or `NOWHERE` if it is off the ground."""
        codes = tiles.interleave(*tiles.xy_at(lon, lat, self.zoom))
        cell = np.minimum(np.searchsorted(self.codes, codes), len(self) - 1)
        found = self.codes[cell] == codes
        doubtful = np.flatnonzero(found & (np.abs(self._covered[cell] - 1) > 1e-6))
        found[doubtful] = self._ground.holds(lon[doubtful], lat[doubtful])
        return np.where(found, cell, NOWHERE)

    def holding(self, sample: Sample) -> Ints:
        return sample.each(self.locate)

    def shape(self, cells: Ints) -> shapely.Geometry:
        owned = self.codes[np.isin(self.owner, cells)]
        return united_tiles(self.zoom, *tiles.deinterleave(owned))

    def surface(self, ratios: Floats) -> Density:
        """Give the density whose intensity is each cell's ratio."""
        x, y = tiles.deinterleave(self.codes)
        drawn = np.where(self.owner == NOWHERE, 0, ratios[self.owner])
        total = float(drawn @ self._whole_km2)
        return Density.from_tiles(np.full(len(x), self.zoom), x, y, drawn, total)


class NamedUnits:
    """Regions, and one more unit for the `rest`, which only weighs in the overall rate."""

    def __init__(self, names: list[str], shapes: Any, positions: Floats) -> None:
        self.names, self.shapes, self.rest = names, shapes, len(names)
        lon, lat = positions.T
        self.centres = np.column_stack([unwrapped(lon) * np.cos(np.radians(lat.mean())), lat])
        self.discs = [ScanWindows.singly(np.arange(len(self)) < self.rest)]

    def __len__(self) -> int:
        return self.rest + 1


class RegionUnits(NamedUnits):
    """The user's polygons or streets."""

    def __init__(self, regions: Regions) -> None:
        centres = shapely.get_coordinates(shapely.centroid(regions.drawn))
        super().__init__(regions.names, regions.drawn, centres)
        self.regions = regions

    @cached_property
    def areas_km2(self) -> Floats:
        """NaN for streets, which are measured by length."""
        if self.regions.lengths_km is not None:
            return np.full(len(self), np.nan)
        return np.append(areas_km2(self.regions.shapes), 0)

    def with_rates(self, rows: list[Row]) -> list[Row]:
        """Give streets' rows their length, and their observed events per km."""
        number = {name: position for position, name in enumerate(self.names)}
        return [row | self.regions.per_km(number[row["place"]], row["observed"]) for row in rows]

    def locate(self, lon: Floats, lat: Floats) -> Ints:
        region = self.regions.locate(lon, lat)
        return np.where(region == NOWHERE, self.rest, region)

    def holding(self, sample: Sample) -> Ints:
        return sample.each(self.locate)


class LabelUnits(NamedUnits):
    """The values of an attribute, such as districts. They have no shapes.

    Exports differ in how they write a number, so 7, 007 and 7.0 are one region.
    """

    def __init__(self, samples: Sequence[Sample]) -> None:
        counts = Counter(text for sample in samples for text in _labels(sample) if text is not None)
        if not counts:
            raise InputError("None of the events has a value for the attribute in `regions`.")
        usual: dict[str, str] = {}
        for text in sorted(counts, key=lambda text: (-counts[text], text)):
            usual.setdefault(_plain_number(text), text)
        names = sorted(usual.values(), key=lambda name: (label_order(name), name))
        number = {name: position for position, name in enumerate(names)}
        self._unit: dict[str | None, int] = {
            text: number[usual[_plain_number(text)]] for text in counts
        }
        self.rest = len(names)
        self.areas_km2 = np.full(len(self), np.nan)
        super().__init__(names, np.full(len(names), None), self._middles(samples))

    def holding(self, sample: Sample) -> Ints:
        return np.fromiter((self._unit.get(text, self.rest) for text in _labels(sample)), np.int64)

    def _middles(self, samples: Sequence[Sample]) -> Floats:
        """Give the mean position of each region's events, or else of all."""
        sums = np.zeros((3, len(self)))
        for sample in samples:
            lon, lat = sample.addresses[sample.address].T
            if (known := ~np.isnan(lon)).any():
                unit, parts = self.holding(sample)[known], (unwrapped(lon[known]), lat[known], None)
                sums += [np.bincount(unit, part, len(self)) for part in parts]
        sums += 1e-9 * sums.sum(axis=1, keepdims=True) + [[0], [0], [1e-18]]
        return np.asarray((sums[:2] / sums[2]).T[:-1])


Units: TypeAlias = GroundCells | RegionUnits | LabelUnits


def _labels(sample: Sample) -> list[str | None]:
    return [] if sample.label is None else sample.label.tolist()


def _plain_number(text: str) -> str:
    return re.sub(r"^0*([0-9]+)(\.0+)?$", r"\1", text)


def sums_by_unit(unit: Ints, amounts: Floats, units: int) -> Floats:
    """Add up the amounts whose unit is not `NOWHERE`."""
    kept = unit != NOWHERE
    return np.bincount(unit[kept], amounts[kept], units).astype(np.float64)


def tally(sample: Sample, unit: Ints, units: int) -> Tally:
    """Count the events whose unit is not `NOWHERE`. There must be one."""
    kept = unit != NOWHERE
    return Tally.of(unit[kept], sample.block[kept], sample.weight[kept], units, sample.burst_blocks)
