"""What an analyst would do instead: before and after, and a difference from matched controls."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import shapely
from scipy import stats

from benchmarks.address.records import between, places
from pyquad.core.polygon_mass import DEGREES, transformer
from pyquad.errors import InputError
from pyquad.results.evaluation import DEFAULT_RING


class Counts(NamedTuple):
    """Events before the start and after it: in the places, their ring, and what they are set by."""

    treated: tuple[float, float]
    ring: tuple[float, float]
    control: tuple[float, float]
    control_ring: tuple[float, float]
    elsewhere: tuple[float, float]


class Verdict(NamedTuple):
    ratio: float
    low: float
    high: float
    p: float


def before_and_after(counts, zone):
    """The binomial test of two Poisson counts."""
    return _against(getattr(counts, zone), trend=1)


def against_the_city(counts, zone):
    """The same, allowing for the trend of all the other events."""
    return _against(getattr(counts, zone), counts.elsewhere[1] / counts.elsewhere[0])


def displacement_difference(counts, zone):
    """Wheeler and Ratcliffe's test. Its interval becomes one of ratios through the expectation."""
    before, after = getattr(counts, zone)
    control = counts.control if zone == "treated" else counts.control_ring
    expected = max(before + control[1] - control[0], 0.5)
    error = np.sqrt(before + after + sum(control))
    low, high = (after / max(expected + z * error, 1e-9) for z in (1.96, -1.96))
    return Verdict(after / expected, low, high, 2 * stats.norm.sf(abs(after - expected) / error))


def _against(pair, trend):
    before, after = map(round, pair)
    test = stats.binomtest(after, max(before + after, 1), trend / (1 + trend))
    low, high = (share / max(1 - share, 1e-9) / trend for share in test.proportion_ci())
    return Verdict(after / max(before, 0.5) / trend, low, high, test.pvalue)


def matched_controls(placebo):
    """Give each place an untreated square of about its size, with the nearest number of events.

    The events are those of the time on which the places were chosen.
    """
    setting, start = placebo.setting, placebo.start
    to_metres = transformer(DEGREES, setting.epsg).transform
    rows = between(setting.city, start - dt.timedelta(placebo.looked_back), start)
    xy = np.column_stack(to_metres(*places(rows, placebo.category).T))
    shapes = shapely.transform(placebo.shapes, to_metres, interleaved=False)
    wanted = np.bincount(
        shapely.STRtree(shapely.points(xy)).query(shapes, "intersects")[0], minlength=len(shapes)
    )
    sides = 2 ** (np.round(2 * np.log2(shapely.area(shapes))) / 4)
    taken, chosen = list(shapely.buffer(shapes, DEFAULT_RING, quad_segs=2)), []
    for side in np.unique(sides)[::-1]:
        corners, events = np.unique(np.floor(xy / side) @ [side, side * 1j], return_counts=True)
        squares = shapely.box(corners.real, corners.imag, corners.real + side, corners.imag + side)
        free = np.ones(len(squares), bool)
        free[shapely.STRtree(squares).query(taken + chosen, "intersects")[1]] = False
        ties = np.random.default_rng(0).random(len(squares)) / 2
        for count in np.sort(wanted[sides == side])[::-1][: free.sum()]:
            best = np.argmin(np.where(free, np.abs(events - count) + ties, np.inf))
            chosen.append(squares[best])
            free[best] = False
    if not chosen:
        raise InputError("Every square with events is treated, or in the ring.")
    to_degrees = transformer(setting.epsg, DEGREES).transform
    return shapely.transform(np.array(chosen), to_degrees, interleaved=False)
