"""Share out independent work, over local cores or a Dask cluster, and show how far it has come."""

import multiprocessing
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from numbers import Integral
from time import perf_counter, time
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from trilevel.lcp.problem import CertificateError

LONG_RUN = 4.0
"""Seconds of work ahead from which other processes help. Starting them takes about one."""
FIRST_LOOK = 0.2
"""Seconds of work from which the rest is estimated."""
MAX_WORKERS = 4
"""By default. Each holds a block of its own."""
DELAY = 1.0
"""Seconds before progress appears."""
PATIENCE = 300.0
"""Seconds that a cluster gets to start its first worker."""
_thread_pools = cache(ThreadpoolController)
_bar: ContextVar[Any] = ContextVar("bar", default=None)


class Workers:
    """The workers of one call. Use it in a `with` block.

    `workers` is a number of processes, a Dask client or its scheduler's address, or None. Nobody
    waits for a cluster to start past the `deadline`, on the clock of `time.time`.
    """

    def __init__(self, workers: Any = 1, progress: bool = False, deadline: float = np.inf) -> None:
        is_count = isinstance(workers, Integral) and not isinstance(workers, bool)
        is_remote = isinstance(workers, str) or hasattr(workers, "scheduler_info")
        if not (workers is None or is_remote or (is_count and workers >= 1)):
            raise ValueError(
                f"workers is {workers!r}. Give a number of processes, 1 or more, or a Dask client, "
                "or the address of its scheduler."
            )
        self.remote = workers if is_remote else None
        self.progress, self.deadline = progress, deadline
        self.size = int(workers) if is_count else _default_size()
        if multiprocessing.current_process().daemon:  # which may have no children
            self.size = 1
        self.is_sharing = is_remote
        self.backend: dict[str, Any] = {"backend": "loky", "idle_worker_timeout": 10}

    def __enter__(self) -> "Workers":
        with ExitStack() as stack:
            stack.enter_context(_one_thread())
            if self.remote is not None:
                client = stack.enter_context(dask_client(self.remote))
                self.size = _threads_of(client, self.deadline)
                self.backend = {"backend": "dask", "client": client}
            screen = _watched_screen() if self.progress else None
            bar = stack.enter_context(_progress_bar(screen)) if screen else None
            stack.callback(_bar.reset, _bar.set(bar))
            self.stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self.stack.__exit__(*error)

    def start(self) -> None:
        """Have other processes do all further work, if there may be any."""
        self.is_sharing |= self.size > 1

    def map(self, work: Callable, items: Sequence, title: str, rounds: int = 1) -> list:
        """`[work(item) for item in items]`, shared out if so many `rounds` would be slow."""
        results: list = []
        started = perf_counter()
        while len(results) < len(items) and not self.is_sharing:
            done = len(results)
            self._show(title, done, len(items))
            results += _run(work, items[done : done + 1], done)
            spent = perf_counter() - started
            ahead = spent / len(results) * (rounds * len(items) - len(results))
            if spent > FIRST_LOOK and ahead > LONG_RUN:
                self.start()
        if len(results) < len(items):
            for batch in self._share(work, items, len(results)):
                results += batch
                self._show(title, len(results), len(items))
        return results

    def _share(self, work: Callable, items: Sequence, first: int) -> Iterator[list]:
        from joblib import Parallel, delayed, parallel_config

        edges = np.unique(np.linspace(first, len(items), 24 * self.size + 1).astype(int)).tolist()
        jobs = (delayed(_run_elsewhere)(work, items[a:b], a) for a, b in pairwise(edges))
        try:
            with parallel_config(**self.backend):
                # With one job joblib would work here, and not on a cluster's only worker.
                pool = Parallel(max(self.size, 2), return_as="generator", max_nbytes=None)
            yield from pool(jobs)
        except Exception as error:
            is_lost = isinstance(error, BrokenExecutor | CancelledError)
            if is_lost or type(error).__name__ == "KilledWorker":
                lost = "A worker was lost, perhaps for want of memory. Try fewer workers."
                raise ChildProcessError(lost) from None
            raise

    def _show(self, title: str, done: int, total: int) -> None:
        if self.progress and (bar := _bar.get()) is not None:
            bar.desc = f"{title}: {done}/{total}" if total > 1 else title
        show_progress()


def show_progress() -> None:
    """Let the clock of the call's progress line run. Long work calls this now and then."""
    if (bar := _bar.get()) is not None:
        bar.update(0)


def _run(work: Callable, items: Sequence, first: int) -> list:
    results: list = []
    try:
        results.extend(map(work, items))
    except CertificateError as error:  # only the caller can say which day that block is
        raise CertificateError(error.args[0], error.args[1], first + len(results)) from error
    return results


def _run_elsewhere(*job: Any) -> list:
    with _one_thread():
        return _run(*job)


def _one_thread() -> Any:
    """On small matrices threads cost more than they save, and once woken they keep spinning."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _default_size() -> int:
    """One for each core, unless this process is itself one of a pool's or a cluster's workers."""
    distributed = sys.modules.get("distributed")
    if multiprocessing.parent_process() or (distributed and distributed.Worker._instances):
        return 1
    return min(_cores(), MAX_WORKERS)


@cache
def _cores() -> int:
    from joblib import cpu_count

    return cpu_count()


@contextmanager
def dask_client(remote: Any) -> Iterator[Any]:
    """The user's client, or one for their scheduler's address."""
    if not isinstance(remote, str):
        if remote.status != "running":
            raise ValueError(f"workers: this Dask client is {remote.status}. Give one that runs.")
        yield remote
        return
    try:
        from distributed import Client, comm
    except ImportError:
        raise ImportError("A cluster needs Dask. Run `pip install distributed`.") from None
    try:
        comm.resolve_address(remote)  # a Client that fails on this hangs as it is deleted
        client = Client(remote, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise OSError(f"No Dask scheduler answers at {remote!r}. Check the address.") from None
    with client:
        yield client


def _threads_of(client: Any, deadline: float) -> int:
    """A first job makes an adaptive cluster start its workers."""
    seconds = min(max(deadline - time(), 1), PATIENCE)
    try:
        client.submit(int, pure=False).result(timeout=seconds)
    except TimeoutError:
        raise TimeoutError(
            f"No worker of the Dask cluster answered within {seconds:.0f} s. Start some."
        ) from None
    return sum(client.nthreads().values())


def _watched_screen() -> Any:
    """Where to show progress: to a person at a terminal or in a notebook, but not in a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if kernel := getattr(shell, "kernel", None):  # Jupyter paints standard error red
        return sys.stdout if kernel.get_parent()["content"].get("allow_stdin") else None
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


def _progress_bar(screen: Any) -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # so that it needs no thread

    style = {"bar_format": "{desc} [{elapsed}]", "delay": DELAY, "leave": False, "miniters": 0}
    return Bar(desc="Building the model", file=screen, **style)
