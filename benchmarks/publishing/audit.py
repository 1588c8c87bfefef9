"""How well many releases of two neighbouring datasets can be told apart. The tests run it too.

python -m benchmarks.publishing.audit
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from unittest import mock

import numpy as np
import shapely
from scipy import stats

from benchmarks.common import print_table
from pyquad import tiles
from pyquad._util.arrays import Floats, Ints
from pyquad.estimators.privacy import curator, mechanism
from pyquad.estimators.privacy.area_raster import Rasters
from pyquad.estimators.privacy.contributions import Contributions, addresses_of

EPSILON = 1.0
MISTAKEN = 1e-6  # the chance that one bound is wrong, since the noise takes no seed
RUNS = 2000

# A plot of 8 by 8 addresses, so that a release takes milliseconds and hides the least.
X, Y = 132_783, 90_189
PLOT = tiles.bounds(18, X, Y)
RASTERS = Rasters(shapely.box(*PLOT))
HOME = PLOT.west + 1e-4, PLOT.south + 1e-4


def at_home(events: int) -> Ints:
    return addresses_of(np.full(events, HOME[0]), np.full(events, HOME[1]))


def neighbourhood() -> Ints:
    """Give an event at each address in the north of the plot."""
    x, y = np.meshgrid(8 * X + np.arange(8), 8 * Y + np.arange(4))
    return addresses_of(*tiles.center(21, x.ravel(), y.ravel()))


def by_address(slices: Sequence[Ints]) -> Contributions:
    return Contributions.of_addresses(slices, 1)


def releases(bound: Callable[[Sequence[Ints]], Contributions], events: int, runs: int) -> Floats:
    """Publish with so many events at one home. Give each map's intensity there, total and size."""
    slices = [np.append(neighbourhood(), at_home(events))]
    maps = (
        next(mechanism.private_maps(curator.Curator(bound(slices), EPSILON), RASTERS)).density
        for _ in range(runs)
    )
    return np.array([(found.intensity(*HOME), found.total, len(found)) for found in maps])


def with_less_noise(times: float) -> mock._patch:
    """Break the mechanism for a while."""
    honest = curator.with_noise
    return mock.patch.object(curator, "with_noise", lambda n, scale: honest(n, scale / times))


def loss_shown(one: Floats, other: Floats) -> float:
    """Give a lower confidence bound on ε, from the figures of many releases of two datasets.

    If ε holds, the chance that a figure is above a threshold, or below it, differs between them by
    at most e^ε (Jagielski, Ullman and Oprea, "Auditing Differentially Private Machine Learning").
    """
    bounds = [0.0]
    for pair in zip(one.T, other.T, strict=True):
        thresholds = np.quantile(pair[0], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
        for threshold, above, (a, b) in product(thresholds, [True, False], [pair, pair[::-1]]):
            many, few = (np.sum((figure > threshold) == above) for figure in (a, b))
            low = stats.beta.ppf(MISTAKEN, many, len(a) - many + 1) if many else 0
            high = stats.beta.isf(MISTAKEN, few + 1, len(b) - few) if few < len(b) else 1
            bounds.append(math.log(max(low / high, 1e-9)))
    return max(bounds)


def main() -> None:
    by_event = Contributions.of_events
    without = releases(by_event, 0, RUNS)  # no address has two, so the units agree
    losses = {
        "One event": loss_shown(without, releases(by_event, 1, RUNS)),
        "An address with 30 events": loss_shown(without, releases(by_address, 30, RUNS)),
        "Broken: the address is not bounded": loss_shown(without, releases(by_event, 30, RUNS)),
    }
    with with_less_noise(3):
        broken = loss_shown(releases(by_event, 0, RUNS), releases(by_event, 1, RUNS))
    losses["Broken: a third of the noise"] = broken
    print_table(["Difference", "ε is at least"], ([k, f"{v:.2f}"] for k, v in losses.items()))


if __name__ == "__main__":
    main()
