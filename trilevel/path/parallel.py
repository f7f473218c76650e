"""Work through the periods, with a progress bar and on several cores where the run is long."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

LONG_RUN = 4.0
"""Seconds of work ahead. Starting other processes takes about one."""
MAX_WORKERS = 4
"""Each worker holds a dense matrix of its own."""


def map_periods(work: Callable[[int], T], periods: int, title: str) -> list[T]:
    """`[work(period) for period in range(periods)]`, shared out if it proves slow."""
    done: list[T] = []
    started = perf_counter()
    for period in range(periods):
        spent = perf_counter() - started
        if spent > 0.2 and spent / max(period, 1) * (periods - period) > LONG_RUN:
            return done + _share_out(work, range(period, periods), title)
        done.append(work(period))
    return done


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices threads cost more than they save, and once woken they keep spinning."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def _share_out(work: Callable[[int], T], periods: range, title: str) -> list[T]:
    from joblib import Parallel, cpu_count, delayed, parallel_config
    from tqdm import tqdm

    batches = np.array_split(periods, min(len(periods), 48))
    workers = min(cpu_count(), MAX_WORKERS, len(periods))
    done: list[T] = []
    with (
        parallel_config("loky", inner_max_num_threads=1),
        tqdm(None, title, periods.stop, initial=periods.start, unit=" periods", leave=False) as bar,
    ):
        jobs = (delayed(_run)(work, batch.tolist()) for batch in batches)
        for results in Parallel(workers, return_as="generator", max_nbytes=None)(jobs):
            done += results
            bar.update(len(results))
    return done


def _run(work: Callable[[int], T], periods: list[int]) -> list[T]:
    return [work(period) for period in periods]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
