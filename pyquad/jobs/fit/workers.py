"""Fitting slices on this machine's cores. Results come in the order of their jobs."""

import copy
import functools
import pickle
import signal
import tempfile
import threading
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib
from threadpoolctl import threadpool_limits

from pyquad._util import checks
from pyquad._util.arrays import Floats
from pyquad.core.density import Density, own_surface
from pyquad.errors import InputError, PyquadError
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.points import NoEventsError

MAX_JOBS = 256

# Threads start at once but share the interpreter; a process takes seconds to import the estimators.
MOST_SLICES_FOR_THREADS = 2000


class Job(NamedTuple):
    """A slice to fit. Events are rows of longitude, latitude and weight."""

    name: str
    group: int  # which of the fit's estimators is for it
    events: Floats
    validation: Floats | None


class FittedSlice(NamedTuple):
    """What a worker gives back. A parent that the estimator has is left off, since it is large."""

    density: Density
    params: dict[str, Any]
    on_parent: bool

    def whole(self, estimator: DensityEstimator) -> Density:
        """Give the density, with the parent that was left off."""
        if not self.on_parent:
            return self.density
        return Density(own_surface(self.density), self.density.total, parent_of(estimator))


def parent_of(estimator: DensityEstimator) -> Density | None:
    """Give the density that an estimator's slices multiply, if there is one."""
    parent = None if estimator.collection is None else estimator.collection.parent
    return None if parent is None else parent.density


def count_workers(jobs: int | None) -> int:
    """Check `jobs`. None, or scikit-learn's -1, is every core that this process may use."""
    if jobs is None or jobs == -1:
        return int(joblib.cpu_count())
    return checks.whole(jobs, "jobs", 1, MAX_JOBS)


def fit_slice(estimators: Sequence[DensityEstimator], job: Job) -> FittedSlice | None:
    """Fit one slice, or give None if the estimator leaves out all its events."""
    shared = estimators[job.group]
    validation_set: dict[str, Any] = {}
    if job.validation is not None:
        validation_set = {"X_val": job.validation[:, :2], "sample_weight_val": job.validation[:, 2]}
    try:
        model = copy.copy(shared).fit(
            job.events[:, :2], sample_weight=job.events[:, 2], **validation_set
        )
    except NoEventsError:
        if shared.collection is None:  # it is the only slice
            raise
        return None
    except InputError as error:
        raise InputError(f"{job.name} cannot be fitted: {error}") from error
    density = model.density_
    if density.parent is not None and density.parent is parent_of(shared):
        return FittedSlice(
            Density(own_surface(density), density.total), model.params_, on_parent=True
        )
    return FittedSlice(density, model.params_, on_parent=False)


def fit_here(
    shared: Sequence[DensityEstimator], jobs: Iterator[Job], count: int, workers: int
) -> Generator[FittedSlice | None]:
    """Fit `count` jobs, holding only a few at a time."""
    if "n_jobs" in shared[0].get_params(deep=False):
        n_jobs = max(workers // max(count, 1), 1)
        shared = [copy.copy(estimator).set_params(n_jobs=n_jobs) for estimator in shared]
    workers = min(workers, count)
    if workers > 1 and count > MOST_SLICES_FOR_THREADS:
        yield from _fit_in_processes(shared, jobs, workers)
        return
    with threadpool_limits(1):  # BLAS sums in an order that depends on its threads
        threads = joblib.Parallel(max(workers, 1), backend="threading", return_as="generator")
        yield from _cancelled_quietly(
            threads(joblib.delayed(fit_slice)(shared, job) for job in jobs)
        )


def _fit_in_processes(
    shared: Sequence[DensityEstimator], jobs: Iterator[Job], workers: int
) -> Iterator[FittedSlice | None]:
    """Use loky's processes, which unlike multiprocessing's do not run the user's script again."""
    with tempfile.TemporaryDirectory(prefix="pyquad-") as folder:
        file = Path(folder, "estimator.pickle")  # read once by each worker, not sent with each job
        file.write_bytes(cloudpickle.dumps(shared))
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            processes = joblib.Parallel(workers, return_as="generator", max_nbytes=None)
        try:
            # Start on real work, since loky replaces a worker that grows after its first task.
            tasks = (joblib.delayed(_fit_with_file)(file, job) for job in jobs)
            first = list(islice(tasks, workers))
            with _children_deaf_to_ctrl_c():
                starting = processes(first)  # only these, as we are deaf too
            yield from _cancelled_quietly(starting)
            yield from _cancelled_quietly(processes(tasks))
        except BrokenExecutor as error:
            raise PyquadError(
                "A worker process was killed, most likely for want of memory: "
                "try fewer `jobs` or a coarser `zoom`."
            ) from error


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """Have processes started meanwhile ignore it: each would print a traceback, and we end them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _cancelled_quietly(estimates: Generator[FittedSlice | None]) -> Iterator[FittedSlice | None]:
    """Stop the work when its results are no longer wanted, without joblib's warning that it has."""
    try:
        for estimate in estimates:  # noqa: UP028 (yield from would close it, loudly)
            yield estimate
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            estimates.close()


def _fit_with_file(file: Path, job: Job) -> FittedSlice | None:
    return fit_slice(_load(file), job)


@functools.lru_cache(maxsize=1)
def _load(file: Path) -> Any:
    return pickle.loads(file.read_bytes())
