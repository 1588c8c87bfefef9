"""What the slices of a fit share: a zoom, a floor, the base, and the density of their group."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyquad._util import progress
from pyquad.core.density import Density
from pyquad.estimators.base import DensityEstimator, for_counted_collection
from pyquad.estimators.multiscale.estimator import MultiscaleDensity
from pyquad.estimators.points import NoEventsError
from pyquad.jobs.fit.workers import parent_of
from pyquad.store.events.slicing import ATTRIBUTE_PREFIX, LabelValues, label_of
from pyquad.store.events.spool import Spool
from pyquad.store.fits import Recipe


def parents_of(density: Density) -> Iterator[Density]:
    """Yield a density's parent, then that one's, up to the base."""
    while density.parent is not None:
        density = density.parent
        yield density


def grouping_term(by: Sequence[str]) -> str | None:
    """Choose the term of a crossed `by` that should say most about where events are.

    That is the category, or else an attribute, or else the hour, or else the first.
    """

    def rank(term: str) -> tuple[bool, bool, bool]:
        return term == "category", term.startswith(ATTRIBUTE_PREFIX), label_of(term) == "hour"

    return max(by, key=rank) if len(by) > 1 else None


def estimators_for(
    estimator: DensityEstimator,
    spool: Spool,
    recipe: Recipe,
    wanted: Iterable[LabelValues],
    stored: Sequence[tuple[Mapping[str, Any], Density]],
    zoom: int | None,
) -> list[tuple[DensityEstimator, list[LabelValues]]]:
    """Divide the wanted slices into groups, each with the estimator that fits them.

    `stored` holds the parents of the densities that stay, each with the labels of one of those.
    They are used again while they serve, so that updates do not pile up bases. `zoom` is that of
    the densities that stay.
    """
    if not recipe.by:
        return [(estimator, list(wanted))]
    with progress.task("Pooling the slices"):
        shared = for_counted_collection(estimator, spool.counts, pool=recipe.pool, zoom=zoom)
    if not isinstance(shared, MultiscaleDensity) or parent_of(shared) is None:
        return [(shared, list(wanted))]
    chains = [[parent, *parents_of(parent)] for _, parent in stored]
    shared = shared._reusing({id(chain[-1]): chain[-1] for chain in chains}.values())
    if (term := grouping_term(recipe.by)) is None:
        return [(shared, list(wanted))]

    members, groups = (_grouped(slices, recipe.by.index(term)) for slices in (spool, wanted))
    earlier: dict[str | None, list[Density]] = {}
    for labels, parent in stored:
        if parent.parent is None or parent.parent is parent_of(shared):
            earlier.setdefault(labels[label_of(term)], []).append(parent)
    result: list[tuple[DensityEstimator, list[LabelValues]]] = []
    with progress.task("Fitting the groups", len(groups)) as advance:
        for value, slices in groups.items():
            for_group = shared
            if len(members) > 1 and len(members[value]) > 1:
                events = np.concatenate([spool[labels] for labels in members[value]])
                with suppress(NoEventsError):  # each of its slices is then skipped
                    for_group = shared.for_group(events[:, :2], events[:, 2])
                    for_group = for_group._reusing(earlier.get(value, []))
            result.append((for_group, slices))
            advance(1)
    return result


def _grouped(slices: Iterable[LabelValues], position: int) -> dict[str | None, list[LabelValues]]:
    groups: dict[str | None, list[LabelValues]] = {}
    for labels in slices:
        groups.setdefault(labels[position], []).append(labels)
    return groups
