"""The checked input of every spatial estimator."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyquad import tiles
from pyquad.arrays import Bools, Floats, Ints
from pyquad.density import MAX_MAGNITUDE
from pyquad.errors import InputError

log = logging.getLogger(__name__)


class NoEventsError(InputError):
    """Nothing is left to fit. A collection goes on without such a slice."""


@dataclass(frozen=True, eq=False)
class Points:
    """Events on the map, each with a weight above 0."""

    lon: Floats
    lat: Floats
    weight: Floats

    @classmethod
    def checked(cls, lonlat: ArrayLike, sample_weight: ArrayLike | None = None) -> Points:
        """Check an (n, 2) array and its weights. Points that cannot carry mass are left out."""
        lon, lat = check_lonlat(lonlat)
        weight = check_weights(sample_weight, len(lon))
        wrapped = np.where((lon >= -180) & (lon < 180), lon, (lon + 180) % 360 - 180)
        given = cls(wrapped, lat, weight)
        on_map = given.cells != tiles.OFF_MAP
        if not on_map.all():
            log.warning("Left out %d events beyond ±85.0511°, where the map ends.", (~on_map).sum())
        points = given[on_map & (weight > 0)]
        if not len(points):
            raise NoEventsError("There are no events on the map with a weight above 0 to fit.")
        return points

    @cached_property
    def cells(self) -> Ints:
        """Each event's cell of the finest zoom."""
        return tiles.cell(self.lon, self.lat)

    @property
    def total(self) -> float:
        return float(self.weight.sum())

    def __len__(self) -> int:
        return len(self.lon)

    def __getitem__(self, which: Bools | Ints) -> Points:
        if which.dtype == np.bool_ and which.all():
            return self
        return Points(self.lon[which], self.lat[which], self.weight[which])


def check_lonlat(lonlat: ArrayLike) -> tuple[Floats, Floats]:
    """Give the two columns of an (n, 2) array of longitudes and latitudes."""
    try:
        array = np.asarray(lonlat, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("X must hold numbers: a longitude and a latitude in each row.") from error
    if array.ndim != 2 or array.shape[1] != 2:
        raise InputError(f"X must have shape (n, 2), longitude then latitude, not {array.shape}.")
    if np.isnan(array).any():
        raise InputError(f"Row {np.isnan(array).any(axis=1).argmax()} of X holds NaN.")
    return tiles.check_points(array[:, 0], array[:, 1])


def check_weights(sample_weight: ArrayLike | None, count: int) -> Floats:
    """Give a weight for each of `count` events: 1 if none are given."""
    if sample_weight is None:
        return np.ones(count)
    try:
        weight = np.asarray(sample_weight, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("The weights must be numbers.") from error
    if weight.shape != (count,):
        raise InputError(f"There must be one weight for each of the {count} events.")
    if (bad := ~(np.isfinite(weight) & (weight >= 0))).any():
        raise InputError(f"A weight must be a finite number from 0 up, not {weight[bad][0]:g}.")
    if weight.max(initial=0) > MAX_MAGNITUDE or weight.sum() > MAX_MAGNITUDE:
        raise InputError("The weights may sum to at most 1e100.")
    return weight
