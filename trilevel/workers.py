"""Share out independent work, over local cores or a Dask cluster, and show how far it has come."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import pairwise
from numbers import Integral
from threading import Event, Thread
from time import perf_counter, sleep
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from trilevel.market.block import CertificateError

LONG_RUN = 4.0
"""Seconds of work ahead from which other processes help. Starting them takes about one."""
FIRST_LOOK = 0.2
"""Seconds of work from which the rest is estimated."""
MAX_WORKERS = 4
"""By default. Each holds a block of its own."""
TICK = 1.0
"""Seconds before progress appears, and between its updates."""
_thread_pools = cache(ThreadpoolController)


class Workers:
    """The workers of one call. Use it in a `with` block: none of them outlives that.

    `workers` is a number of processes, a Dask client or its scheduler's address, or None.
    """

    def __init__(self, workers: Any = 1, progress: bool = False) -> None:
        self.remote = workers if isinstance(workers, str) or hasattr(workers, "submit") else None
        is_count = isinstance(workers, Integral) and not isinstance(workers, bool) and workers >= 1  # type: ignore[operator]
        if not (is_count or workers is None or self.remote is not None):
            raise ValueError(
                f"workers is {workers!r}. Give a number of processes, 1 or more, or a Dask client, "
                "or the address of its scheduler."
            )
        self.size = int(workers) if is_count else _default_size()
        if multiprocessing.current_process().daemon:  # which may have no children
            self.size = 1
        self.progress, self.stack = progress, ExitStack()
        self.pool: Any = None
        self.title, self.done, self.total = "Building the model", 0, 0

    def __enter__(self) -> "Workers":
        with ExitStack() as stack:
            stack.enter_context(_one_thread())
            if self.remote is not None:
                self.pool = stack.enter_context(_cluster(self.remote))
                self.size = max(sum(self.pool.nthreads().values()), 1)
            if self.progress and (show := _screen()):
                stack.enter_context(self._watched(show))
            self.stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self.stack.__exit__(*error)

    def start(self) -> None:
        """Have other processes do all further work, if there may be any."""
        if self.pool is None and self.size > 1:
            self.pool = self.stack.enter_context(_processes(self.size))

    def map(self, work: Callable, items: Sequence, title: str, rounds: int = 1) -> list:
        """`[work(item) for item in items]`, shared out if so many `rounds` would be slow."""
        results: list = []
        self.title, self.done, self.total, started = title, 0, len(items), perf_counter()
        while len(results) < len(items) and self.pool is None:
            results += _run(work, items[self.done : self.done + 1], self.done)
            self.done, spent = len(results), perf_counter() - started
            ahead = spent / self.done * (rounds * len(items) - self.done)
            if spent > FIRST_LOOK and ahead > LONG_RUN:
                self.start()
        edges = np.unique(np.linspace(self.done, len(items), 24 * self.size + 1).astype(int))
        futures = [self._submit(work, items[a:b], a) for a, b in pairwise(edges.tolist())]
        for future in futures:
            results += _result(future)
            self.done = len(results)
        return results

    def _submit(self, *job: Any) -> Any:
        if self.remote is None:
            return self.pool.submit(_run, *job)
        # Dask gives the job of a worker that dies to another. It need not look inside this one.
        return self.pool.submit(partial(_run_remotely, *job), pure=False)

    @contextmanager
    def _watched(self, show: Callable[[str], None]) -> Iterator[None]:
        """Report from another thread, so that the clock also runs within one long item."""
        ended, started = Event(), perf_counter()

        def watch() -> None:
            is_shown = False
            while not ended.wait(TICK):
                count = f": {self.done}/{self.total}" * (self.total > 1)
                show(f"{self.title}{count} [{perf_counter() - started:.0f} s]")
                is_shown = True
            if is_shown:
                show("")

        thread = Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()


def _run_remotely(*job: Any) -> list:
    with _one_thread():
        return _run(*job)


def _run(work: Callable, items: Sequence, first: int) -> list:
    results: list = []
    try:
        results.extend(map(work, items))
    except CertificateError as error:  # only the caller can say which day that block is
        raise CertificateError(error.args[0], error.args[1], first + len(results)) from error
    return results


def _result(future: Any) -> list:
    try:
        return future.result()
    except Exception as error:
        kinds = {kind.__name__ for kind in type(error).__mro__}
        if kinds & {"BrokenExecutor", "KilledWorker", "CancelledError"}:
            lost = "A worker was lost, perhaps for want of memory. Try fewer workers."
            raise ChildProcessError(lost) from None
        raise


def _default_size() -> int:
    """One for each core, unless this process is itself one of a pool's or a cluster's workers."""
    distributed = sys.modules.get("distributed")
    if multiprocessing.parent_process() or (distributed and distributed.Worker._instances):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


@contextmanager
def _processes(size: int) -> Iterator[Any]:
    """Unlike the standard library's, loky's workers do not run the user's script again."""
    from joblib.externals.loky import ProcessPoolExecutor

    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = ProcessPoolExecutor(size, initializer=_serve, initargs=(os.getpid(),), env=threads)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    import psutil

    def follow() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                sleep(0.5)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=follow, daemon=True).start()


@contextmanager
def _cluster(remote: Any) -> Iterator[Any]:
    if not isinstance(remote, str):
        yield remote
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("A cluster needs Dask. Run `pip install distributed`.") from None
    try:
        client = Client(remote, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(f"No Dask scheduler answers at {remote!r}. Check the address.") from None
    with client:
        yield client


def _screen() -> Callable[[str], None] | None:
    """How to show one line that the next replaces: on a terminal or in a notebook, not in a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    if kernel and kernel.get_parent()["content"].get("allow_stdin"):  # a person is there
        from IPython.display import DisplayHandle

        handle, shown = DisplayHandle(), Event()

        def in_notebook(text: str) -> None:
            show = handle.update if shown.is_set() else handle.display
            show({"text/plain": text} if text else {}, raw=True)
            shown.set()

        return in_notebook
    if sys.stderr is not None and sys.stderr.isatty():
        return lambda text: print(f"\r{text:<60}", end="\r", file=sys.stderr, flush=True)
    return None


def _one_thread() -> Any:
    """On small matrices threads cost more than they save, and once woken they keep spinning."""
    return _thread_pools().limit(limits=1, user_api="blas")
