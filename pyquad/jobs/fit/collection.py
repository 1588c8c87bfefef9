"""Fitting a collection: read the events once, fit the slices, and store them in one transaction."""

import logging
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cached_property, partial
from itertools import starmap
from typing import Any, TypeAlias

from pyquad._util import progress
from pyquad._util.wording import counted
from pyquad.core.coverage import Coverage
from pyquad.core.density import Density
from pyquad.core.entry import Entry
from pyquad.core.names import MISSING_LABEL, check_name, density_name
from pyquad.core.period import Period
from pyquad.errors import InputError
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.points import NoEventsError
from pyquad.jobs.fit import workers
from pyquad.jobs.fit.notes import Choices, explain_left_out, some_of
from pyquad.jobs.fit.reports import FitReport
from pyquad.jobs.fit.request import FitRequest, settle
from pyquad.jobs.fit.sharing import estimators_for, parents_of
from pyquad.jobs.fit.workers import FittedSlice, Job
from pyquad.store.densities import lock_collection
from pyquad.store.entries import save_entries
from pyquad.store.events.slicing import LabelValues, Slicer, parse_slicers, period_of
from pyquad.store.events.spool import Spool, spooled
from pyquad.store.events.times import count_unlocated, covered_period, note_unlocated
from pyquad.store.fits import (
    Fitted,
    Recipe,
    read_fitted,
    read_parents,
    saved_by_hand,
    update_slices,
)
from pyquad.store.session import Session

log = logging.getLogger(__name__)

WRITES_PER_FIT = 8

Runner: TypeAlias = Callable[
    [Sequence[DensityEstimator], Iterator[Job], int], Generator[FittedSlice | None, None, None]
]


def fit_collection(session: Session, request: FitRequest) -> FitReport:
    """Do the work of `Database.fit`."""
    dataset, into, update = request.dataset, request.into, request.update
    collection = check_name(dataset, "dataset") if into is None else check_name(into, "collection")
    with ExitStack() as stack:
        run = _runner(stack, request.jobs, request.scheduler)
        stack.enter_context(session.long_transaction())
        # Locking before reading makes the later of two fits the one with the later events.
        with progress.task("Waiting for another writer of the collection"):
            lock_collection(session, collection)
        earlier = read_fitted(session, collection)
        if update and earlier is None:
            log.warning(
                "There is no earlier fit of %r to update, so this is a new one.", collection
            )
        inherited = earlier.recipe if update and earlier else None
        recipe, estimator, slicers = settle(session, request, inherited)

        spool = stack.enter_context(spooled(session, recipe.training(), slicers))
        validation = None
        if validation_set := recipe.validation():
            alike = parse_slicers(session, validation_set.dataset_id(session), recipe.by)
            validation = stack.enter_context(spooled(session, validation_set, alike))
        note_unlocated(spool.total_count(), count_unlocated(session, recipe.training()))
        fit = _CollectionFit(session, collection, recipe, slicers, spool, validation)
        return fit.run(estimator, run, earlier, update=update)


def _runner(stack: ExitStack, jobs: int | None, scheduler: Any) -> Runner:
    if scheduler is None:
        return partial(workers.fit_here, workers=workers.count_workers(jobs))
    if jobs is not None:
        raise InputError("Give `jobs` or `scheduler`, not both: a cluster uses all its workers.")
    from pyquad.jobs.fit import cluster

    return partial(cluster.fit_on, stack.enter_context(cluster.connected(scheduler)))


class _CollectionFit:
    """One fit, from its spooled events to its stored densities."""

    def __init__(
        self,
        session: Session,
        collection: str,
        recipe: Recipe,
        slicers: Sequence[Slicer],
        spool: Spool,
        validation: Spool | None,
    ) -> None:
        self._session, self._collection, self._recipe = session, collection, recipe
        self._spool, self._validation = spool, validation
        self._labels = [slicer.label for slicer in slicers]
        self._names = {values: density_name(collection, values) for values in spool}
        self._slices = {name: values for values, name in self._names.items()}
        self._digests = {name: self._digest(values) for name, values in self._slices.items()}
        self._choices = Choices()
        self._zoom = 0  # the estimator settles it, once for all slices
        self._skipped: list[str] = []
        self._periods: dict[Period, dict[str, Any]] = {}
        self._parents: dict[int, Density] = {}  # by identity

    def run(
        self, estimator: DensityEstimator, run: Runner, earlier: Fitted | None, *, update: bool
    ) -> FitReport:
        missing = self._count_missing()
        saved = saved_by_hand(self._session, self._collection)
        if update:
            saved &= self._slices.keys()
        kept = self._unchanged(earlier) if update and earlier else set()
        zoom = earlier.zoom if earlier and kept else None
        self._zoom = zoom or 0
        if wanted := [values for name, values in self._slices.items() if name not in kept]:
            stored = read_parents(self._session, kept)
            groups = estimators_for(estimator, self._spool, self._recipe, wanted, stored, zoom)
            shared = [for_group for for_group, _ in groups]
            plan = [
                (number, values) for number, (_, group) in enumerate(groups) for values in group
            ]
            with closing(run(shared, starmap(self._job, plan), len(plan))) as results:
                self._save(self._entries(shared, plan, results), len(plan), replace=not update)
        present = self._slices.keys() - set(self._skipped)
        if not present:
            raise NoEventsError("No slice has an event that can be fitted.")
        gone = earlier.digests.keys() - present if earlier else set()
        if update:
            update_slices(
                self._session, self._recipe, gone, {n: self._period(self._slices[n]) for n in kept}
            )
        skipped_events = sum(self._spool.count(self._slices[name]) for name in self._skipped)
        report = FitReport(
            collection=self._collection,
            dataset=self._recipe.dataset,
            method=self._recipe.method,
            by=self._labels,
            zoom=self._zoom,
            events=self._spool.total_count(),
            densities=len(present),
            fitted=len(present) - len(kept),
            unchanged=len(kept),
            removed=len(gone | (saved - present)),
            tiles=self._choices.total("tiles"),
            strays=self._choices.total("strays"),
            outside=self._choices.total("outside")
            + skipped_events * (estimator.within is not None),
            missing=missing,
            skipped=sorted(self._skipped),
            shared_tiles=sum(len(parent.factor().z) for parent in self._parents.values()),
            misplaced=self._choices.mean("misplaced"),
            period=self._period(None),
        )
        if saved:
            log.warning("The fit replaced densities that no fit had made: %s.", some_of(saved))
        if self._labels:  # an estimator on its own speaks for itself
            self._choices.explain(estimator, on_base=bool(self._parents))
            explain_left_out(report)
        return report

    def _digest(self, values: LabelValues) -> str:
        validation_set = self._validation.digest(values) if self._validation else ""
        return self._spool.digest(values) + validation_set

    @cached_property
    def _covered(self) -> tuple[Coverage, Period] | None:
        """It is first wanted when the workers have begun, so the server reads it meanwhile."""
        return covered_period(self._session, self._recipe.training())

    def _period(self, values: LabelValues | None) -> dict[str, Any] | None:
        """Give the period of all the events, or that of a slice, which may be one week of it."""
        if self._covered is None:
            return None
        coverage, period = self._covered
        labels = dict(zip(self._labels, values or (), strict=False))
        own = period_of(labels, self._recipe.by) if values else None
        key = (own & period or own) if own else period
        if key not in self._periods:
            self._periods[key] = coverage.record(key)
        return self._periods[key]

    def _count_missing(self) -> dict[str, int]:
        missing: Counter[str] = Counter()
        for values in self._spool:
            for label, value in zip(self._labels, values, strict=True):
                missing[label] += self._spool.count(values) if value is None else 0
        for label, count in (+missing).items():
            if count == self._spool.total_count():
                raise InputError(
                    f"None of the events has a value for {label}: leave out that `by`, or load "
                    "them again with the column that holds it (`time`, `category`)."
                )
            events = counted(count, "event")
            log.warning("Put %s with no %s under the label %s.", events, label, MISSING_LABEL)
        return dict(+missing)

    def _unchanged(self, earlier: Fitted) -> set[str]:
        if not self._recipe.fits_like(earlier.recipe):
            log.info("The options differ from those of the last fit, so every slice is fitted.")
            return set()
        return {name for name, now in self._digests.items() if earlier.digests.get(name) == now}

    def _job(self, group: int, values: LabelValues) -> Job:
        validation_set = self._validation
        return Job(
            self._names[values],
            group,
            self._spool[values],
            validation_set[values] if validation_set and values in validation_set else None,
        )

    def _entries(
        self,
        shared: Sequence[DensityEstimator],
        plan: Sequence[tuple[int, LabelValues]],
        results: Iterable[FittedSlice | None],
    ) -> Iterator[Entry]:
        record = self._recipe.to_json()
        with progress.task("Fitting", len(plan)) as advance:
            for (group, values), fitted in zip(plan, results, strict=True):
                name = self._names[values]
                advance(1)
                if fitted is None:
                    self._skipped.append(name)
                    continue
                density = fitted.whole(shared[group])
                self._zoom = fitted.params["zoom"]
                self._choices.add(fitted.params)
                self._parents |= {id(parent): parent for parent in parents_of(density)}
                labels = dict(zip(self._labels, values, strict=True))
                params = fitted.params | {"fit": record | {"digest": self._digests[name]}}
                if period := self._period(values):
                    params["period"] = period
                yield Entry(name, density, labels, self._recipe.method, params)

    def _save(self, entries: Iterator[Entry], count: int, *, replace: bool) -> None:
        """Write a part at a time, so that even a short fit is stored while the workers go on."""
        replaced = self._collection if replace else None
        save_entries(self._session, entries, replace=replaced, at_once=count // WRITES_PER_FIT + 1)
