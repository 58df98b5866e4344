"""Many flights on all cores or on a cluster, counted on the terminal."""

from __future__ import annotations

import contextlib
import importlib
import itertools
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import joblib
from joblib.externals import loky
from tqdm import tqdm

from perception_ctrl.errors import InputError

Case = TypeVar("Case")
Result = TypeVar("Result")

_AHEAD = 4  # cases for each worker that may be under way or waiting to be taken
_ORPHANED = 10.0  # s after which a worker with nothing to do ends
_CONNECTING = 10.0  # s
_Workers = tuple[Any, int, type[BaseException]]  # an executor, its size, and its word for a death


@contextlib.contextmanager
def _cores(jobs: int) -> Iterator[_Workers]:
    executor = loky.ProcessPoolExecutor(
        jobs,
        timeout=_ORPHANED,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        yield executor, jobs, BrokenExecutor
    finally:
        executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[_Workers]:
    try:
        dask = importlib.import_module("distributed")
        client = dask.Client(address, timeout=_CONNECTING, set_as_default=False)
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install distributed") from None
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        size = max(sum(client.nthreads().values()), 1)
        yield client.get_executor(pure=False), size, dask.KilledWorker


def on_all_cores(
    fly: Callable[[Case], Result],
    cases: Sequence[Case],
    jobs: int | None = None,
    scheduler: str | None = None,
    died: Callable[[Case], Result] | None = None,
) -> Iterator[Result]:
    """Yield each case's result, in order. Print with `tqdm.write` meanwhile.

    `died` gives the result of a case that kills its worker, as a segmentation fault does.
    """
    jobs = max(min(jobs or joblib.cpu_count(), len(cases)), 1)
    pace = 0.1 if sys.stderr.isatty() else 30.0
    done, alone = 0, False
    look: Any = {"unit": "flight", "mininterval": pace, "maxinterval": 60.0, "disable": not cases}
    with tqdm(total=len(cases), **look) as progress:
        while done < len(cases):
            with _cluster(scheduler) if scheduler else _cores(jobs) as (executor, size, death):
                batch = range(done, done + 1 if alone else len(cases))
                futures = (executor.submit(fly, cases[index]) for index in batch)
                try:
                    for result in _in_order(futures, _AHEAD * size):
                        done += 1
                        progress.update()
                        yield result
                    alone = False
                except death:  # any case under way may be the killer, so the next is flown alone
                    if died is None:
                        raise
                    if alone:
                        done += 1
                        progress.update()
                        yield died(cases[done - 1])
                    alone = not alone


def _in_order(futures: Iterator[Any], ahead: int) -> Iterator[Any]:
    waiting = deque(itertools.islice(futures, ahead))
    while waiting:
        yield waiting.popleft().result()
        waiting.extend(itertools.islice(futures, 1))
