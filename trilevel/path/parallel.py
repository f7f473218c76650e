"""Work through the periods, with a progress bar and on several cores where the run is long."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import Event, Timer
from time import perf_counter
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

LONG_RUN = 4.0
"""Seconds of work ahead. Starting other processes takes about one."""
MAX_WORKERS = 4
"""Each worker holds a dense matrix of its own."""
LARGE = 500
"""Variables from which a single period may take long."""
TICK = 1.0
"""Seconds before the progress bar appears, and between its updates."""


def map_periods(work: Callable[[int], T], periods: int, size: int, title: str) -> list[T]:
    """`[work(period) for period in range(periods)]`, shared out if it proves slow.

    Each period has `size` variables.
    """
    done: list[T] = []
    started = perf_counter()
    # On a busy machine, starting a thread takes as long as a whole small solve.
    with _progress(title, done, periods) if size >= LARGE else nullcontext():
        for period in range(periods):
            spent = perf_counter() - started
            if spent > 0.2 and spent / max(period, 1) * (periods - period) > LONG_RUN:
                break
            done.append(work(period))
    if len(done) < periods:
        with _progress(title, done, periods):
            done.extend(_share_out(work, range(len(done), periods)))
    return done


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """On small matrices threads cost more than they save, and once woken they keep spinning."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def _progress(title: str, done: list, total: int) -> Iterator[None]:
    """Watch `done` grow from another thread, so that the clock also runs within a long period."""
    ended = Event()

    def show() -> None:
        from tqdm import tqdm

        with tqdm(None, title, total, initial=len(done), unit=" periods", leave=False) as bar:
            while not ended.wait(TICK):
                bar.n = len(done)
                bar.refresh()

    timer = Timer(TICK, show)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        ended.set()
        timer.join()


def _share_out(work: Callable[[int], T], periods: range) -> Iterator[T]:
    from joblib import Parallel, cpu_count, delayed, parallel_config

    batches = np.array_split(periods, min(len(periods), 48))
    workers = min(cpu_count(), MAX_WORKERS, len(periods))
    with parallel_config("loky", inner_max_num_threads=1):
        jobs = (delayed(_run)(work, batch.tolist()) for batch in batches)
        for results in Parallel(workers, return_as="generator", max_nbytes=None)(jobs):
            yield from results


def _run(work: Callable[[int], T], periods: list[int]) -> list[T]:
    return [work(period) for period in periods]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
