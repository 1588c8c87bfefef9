"""Fitting slices on this machine's cores. Results come in the order of their jobs."""

from __future__ import annotations

import copy
import functools
import itertools
import pickle
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib
from threadpoolctl import threadpool_limits

from pyquad import checks
from pyquad.arrays import Floats
from pyquad.density import Density
from pyquad.errors import InputError, PyquadError
from pyquad.estimators.base import DensityEstimator
from pyquad.estimators.points import NoEventsError

MAX_JOBS = 256

# Threads start at once but share the interpreter; a process takes seconds to import the estimators.
# So threads begin, and hand over to processes if at their pace more than this is left to do.
SECONDS_WORTH_PROCESSES = 10.0
SECONDS_TO_JUDGE_PACE = 1.0


class Job(NamedTuple):
    """A slice to fit. Events are rows of longitude, latitude and weight."""

    name: str
    events: Floats
    validation: Floats | None


class Estimate(NamedTuple):
    density: Density
    params: dict[str, Any]


def count_workers(jobs: int | None) -> int:
    """Check --jobs. None, or scikit-learn's -1, is every core that this process may use."""
    if jobs is None or jobs == -1:
        return int(joblib.cpu_count())
    return checks.whole(jobs, "--jobs", 1, MAX_JOBS)


def fit_slice(shared: DensityEstimator, job: Job) -> Estimate | None:
    """Fit one slice, or give None if the estimator leaves out all its events."""
    later: dict[str, Any] = {}
    if job.validation is not None:
        later = {"X_val": job.validation[:, :2], "sample_weight_val": job.validation[:, 2]}
    try:
        model = copy.copy(shared).fit(job.events[:, :2], sample_weight=job.events[:, 2], **later)
    except NoEventsError:
        if shared.collection is None:  # it is the only slice
            raise
        return None
    except InputError as error:
        raise InputError(f"{job.name} cannot be fitted: {error}") from error
    return Estimate(model.density_, model.params_)


def fit_here(
    shared: DensityEstimator, jobs: Iterator[Job], count: int, workers: int
) -> Generator[Estimate | None]:
    """Fit `count` jobs, holding only a few at a time."""
    if "n_jobs" in shared.get_params(deep=False):
        shared = copy.copy(shared).set_params(n_jobs=max(workers // max(count, 1), 1))
    workers = min(workers, count)
    with threadpool_limits(1):  # BLAS sums in an order that depends on its threads
        if workers <= 1:
            yield from (fit_slice(shared, job) for job in jobs)
            return
        threads = joblib.Parallel(workers, backend="threading", return_as="generator")
        calls = (
            joblib.delayed(fit_slice)(shared, job) for job in _worth_threads(jobs, count, workers)
        )
        with _cancelled_quietly(threads(calls)) as estimates:
            for estimate in estimates:
                count -= 1
                yield estimate
    if count:
        yield from _fit_in_processes(shared, jobs, min(workers, count))


def _worth_threads(jobs: Iterator[Job], count: int, workers: int) -> Iterator[Job]:
    """Yield jobs until it is clear that the rest are worth starting processes for."""
    # joblib queues two jobs for each thread, and asks for the next when one is done. That first
    # one also loads the compiled loops, so it says nothing of the pace.
    untimed = 2 * workers + 1
    yield from itertools.islice(jobs, untimed)
    began = time.monotonic()
    for taken, job in enumerate(jobs, 1):
        yield job
        spent = time.monotonic() - began
        left = spent / taken * (count - untimed - taken)
        if spent >= SECONDS_TO_JUDGE_PACE and left > SECONDS_WORTH_PROCESSES:
            return


def _fit_in_processes(
    shared: DensityEstimator, jobs: Iterator[Job], workers: int
) -> Iterator[Estimate | None]:
    """Use loky's processes, which unlike multiprocessing's do not run the user's script again."""
    with tempfile.TemporaryDirectory(prefix="pyquad-") as folder:
        file = Path(folder, "estimator.pickle")  # read once by each worker, not sent with each job
        file.write_bytes(cloudpickle.dumps(shared))
        with joblib.parallel_config("loky", inner_max_num_threads=1):
            processes = joblib.Parallel(workers, return_as="generator", max_nbytes=None)
        try:
            with _children_deaf_to_ctrl_c():
                started = processes(joblib.delayed(_fit_with_file)(file, job) for job in jobs)
            with _cancelled_quietly(started) as estimates:
                for estimate in estimates:  # noqa: UP028 (yield from would close it, loudly)
                    yield estimate
        except BrokenExecutor as error:
            raise PyquadError(
                "A worker process was killed, most likely for want of memory: "
                "try fewer --jobs or a coarser --zoom."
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


@contextmanager
def _cancelled_quietly(
    estimates: Generator[Estimate | None],
) -> Iterator[Iterator[Estimate | None]]:
    """Stop the work when its results are no longer wanted, without joblib's warning that it has."""
    try:
        yield estimates
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            estimates.close()


def _fit_with_file(file: Path, job: Job) -> Estimate | None:
    return fit_slice(_load(file), job)


@functools.lru_cache(maxsize=1)
def _load(file: Path) -> Any:
    return pickle.loads(file.read_bytes())
