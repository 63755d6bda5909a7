"""Spreads independent simulations over the machine's cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

MAX_WORKERS = 4
#: Fewer jobs than this do not repay the time that a worker takes to start.
_MIN_JOBS = 3


def map_on_cores(work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, MAX_WORKERS)
    if workers == 1 or len(jobs) < _MIN_JOBS or multiprocessing.parent_process():
        yield from map(work, jobs)
        return
    # The matrices are small, and threads of linear algebra would only fight the other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The solver keeps threads, which do not survive a fork.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)
