"""Run independent tasks here, on the local cores or on a Dask cluster. Each fails alone."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from hil.errors import HilError, HilWarning, InputError, check_range
from hil.estimate.registry import EstimatorSet
from hil.importers.options import in_worker
from hil.progress import Progress

T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    """Stands in a batch's results for a session that could not be used.

    Attributes
    ----------
    message : str
        Why, and what to do about it.
    """

    message: str


@dataclass(frozen=True)
class _Outcome(Generic[T]):
    result: T | Failure
    warnings: tuple[str, ...] = ()


def run_batch(
    tasks: Sequence[Callable[[], T]],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[T | Failure]:
    """The result of each task, in order. Tasks must be picklable unless they run here."""
    check_range("--jobs", jobs, 1, 1024)
    if scheduler is not None and jobs > 1:
        raise InputError("--jobs and --scheduler exclude each other. Give one of them.")
    tasks = [in_worker(task) for task in tasks]
    if scheduler is not None:
        outcomes = _on_cluster(tasks, scheduler)
    elif jobs > 1 and len(tasks) > 1:
        outcomes = _on_cores(tasks, jobs)
    else:
        outcomes = (_attempt(task) for task in tasks)
    results, said = [], set[str]()
    for outcome in outcomes:
        results.append(outcome.result)
        for message in [message for message in outcome.warnings if message not in said]:
            said.add(message)
            warnings.warn(message, HilWarning, stacklevel=1)
        if progress and len(tasks) > 1:
            progress("Replaying", len(results), len(tasks))
    return results


def check_estimators(
    estimators: EstimatorSet, guess: float | None, jobs: int, scheduler: str | None
) -> None:
    """Refuse once what would fail for every task. Workers then find the kernels compiled."""
    firmware = estimators.firmware
    if firmware and not firmware.is_program and (jobs > 1 or scheduler is not None):
        raise InputError(
            f"The board at {firmware.target} can follow only one recording at a time. "
            "Leave out --jobs and --scheduler."
        )
    estimators.reset(guess)


def _attempt(task: Callable[[], T]) -> _Outcome[T]:
    """Run a task, keeping its warnings and its error for the process that asked."""
    result: T | Failure
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HilWarning)
        try:
            result = task()
        except HilError as error:
            result = Failure(str(error))
        except Exception as error:
            result = Failure(f"{type(error).__name__}: {error}")
    return _Outcome(result, tuple(dict.fromkeys(str(warning.message) for warning in caught)))


def _on_cores(tasks: Sequence[Callable[[], T]], jobs: int) -> Iterator[_Outcome[T]]:
    done = 0
    while done < len(tasks):
        try:
            with _pool(min(jobs, len(tasks) - done)) as pool:
                for outcome in pool.map(_attempt, tasks[done:]):
                    done += 1
                    yield outcome
        except BrokenExecutor:
            # A dead worker fails every pending task. Only a try on its own shows who is to blame.
            try:
                with _pool(1) as pool:
                    yield pool.submit(_attempt, tasks[done]).result()
            except BrokenExecutor:
                yield _Outcome(Failure("The worker process died. Try this file without --jobs."))
            done += 1


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    # Forking is unsafe beside the threads of polars, HDF5 and the progress bar.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(workers, max(2, os.cpu_count() or 1)), mp_context=context)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(tasks: Sequence[Callable[[], T]], address: str) -> Iterator[_Outcome[T]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install hil-bench with its [dask] extra."
        ) from None
    try:
        if not address.strip():  # Dask would quietly start a cluster of its own
            raise ValueError("the address is empty")
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). "
            "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"The cluster at {address} has no workers. Start one.") from None
        for future in [client.submit(_attempt, task, pure=False) for task in tasks]:
            try:
                yield future.result()
            except Exception as error:
                yield _Outcome(Failure(f"The cluster failed: {type(error).__name__}: {error}"))
