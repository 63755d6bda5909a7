"""Spreads independent simulations over the machine's cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

MAX_WORKERS = 4
#: Fewer jobs than this do not repay the time that a worker takes to start.
_MIN_JOBS = 3


def map_on_cores(
    work: Callable[..., Result],
    jobs: Sequence[tuple[object, ...]],
    advance: Callable[[float], None],
) -> list[Result]:
    """Each job is the arguments of one call. `advance` is told the fraction done."""
    results = []
    for result in _each_result(work, jobs):
        results.append(result)
        advance(len(results) / len(jobs))
    return results


def _each_result(
    work: Callable[..., Result], jobs: Sequence[tuple[object, ...]]
) -> Iterator[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, MAX_WORKERS)
    if workers == 1 or len(jobs) < _MIN_JOBS or multiprocessing.parent_process():
        yield from map(work, *zip(*jobs, strict=True))
        return
    # The matrices are small, and threads of linear algebra would only fight the other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The solver keeps threads, which do not survive a fork.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(work, *zip(*jobs, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)
