"""Run a design on Dask, and save each row as it arrives."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd
from tqdm import tqdm

from trilevel.about import VERSION
from trilevel.benchmark import isolation
from trilevel.benchmark.design import Design, Task
from trilevel.benchmark.measure import failure
from trilevel.benchmark.records import appending, load_runs, tasks_of
from trilevel.case import random_case
from trilevel.workers import Workers

GRACE = 60
"""A solve hangs if it takes twice its limit, and these seconds more for starting and building."""


def run(
    design: Design,
    output: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Solve whatever part of a design the output file does not hold yet.

    Parameters
    ----------
    design
        The instances, methods and limit.
    output
        A CSV file. Rows of other designs in it are kept, and count only where all settings agree.
    workers
        How many solves run at once on this machine. By default, one for each core.
    scheduler
        The address of a Dask scheduler, to run on its workers instead.
    progress
        Whether to report on standard error.

    Returns
    -------
    pandas.DataFrame
        The design's rows, as from `load_runs`.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise ValueError("Give either a scheduler, or a number of local workers, 1 or more.")
    for size in design.sizes:
        random_case(*size)  # refuses a bad size before any work is done
    if find_spec("distributed") is None:
        raise ImportError("The benchmark needs Dask's scheduler. Run `pip install distributed`.")
    tasks = list(design.tasks())
    with appending(Path(output)) as (earlier, append):
        done = set(tasks_of(earlier))
        if missing := [task for task in tasks if task not in done]:
            patience = 2 * design.time_limit + GRACE
            with (
                _connect(scheduler, workers, len(missing)) as client,
                _progress(len(tasks), len(tasks) - len(missing), progress) as report,
                closing(_solve_all(client, missing, patience)) as rows,
            ):
                for row in rows:
                    append(row)
                    report(row)
    runs, wanted = load_runs(output), set(tasks)
    return runs[[task in wanted for task in tasks_of(runs)]].reset_index(drop=True)


@contextmanager
def _connect(scheduler: str | None, workers: int | None, tasks: int) -> Iterator[Any]:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster
    from distributed.utils import silence_logging_cmgr

    with ExitStack() as stack:
        stack.enter_context(silence_logging_cmgr(logging.CRITICAL))  # faults are raised as well
        if not scheduler:  # a local worker is only a thread: each solve gets a process of its own
            cluster = LocalCluster(
                n_workers=min(workers or CPU_COUNT, tasks),
                threads_per_worker=1,
                processes=False,
                memory_limit=None,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        client = stack.enter_context(Workers(scheduler or cluster.scheduler_address)).pool
        if scheduler:
            _check_cluster(client)
        yield client


def _check_cluster(client: Any) -> None:
    if not client.nthreads():
        print("Waiting for a worker to join the scheduler.", file=sys.stderr)
    try:
        found = {client.run_on_scheduler(version, "trilevel")}
        found.update(client.run(version, "trilevel").values())
    except ImportError:
        found = set()
    if found != {VERSION}:
        raise ImportError(f"Install trilevel {VERSION} on the scheduler and on every worker.")


def _solve_all(client: Any, tasks: list[Task], patience: float) -> Generator:
    """Yield rows as they end. Dask gives the task of a worker that dies to another."""
    from distributed import KilledWorker, as_completed
    from distributed.comm import CommClosedError

    name = uuid4().hex
    futures = {
        client.submit(isolation.measure_apart, task, name, patience, pure=False, priority=-k): task
        for k, task in enumerate(tasks)
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                yield failure(futures[future], "Every worker that took this solve died.")
    except (CancelledError, CommClosedError):
        raise OSError("The scheduler is gone. Finished rows are saved: run this again.") from None
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.run(isolation.close, name, on_error="ignore")


@contextmanager
def _progress(total: int, done: int, shown: bool) -> Iterator[Callable[[dict[str, Any]], None]]:
    """A bar on a terminal; in a log, a line for each row."""
    statuses: Counter[str] = Counter()
    with tqdm(total=total, initial=done, unit=" solves", disable=None if shown else True) as bar:

        def report(row: dict[str, Any]) -> None:
            statuses[row["status"]] += 1
            bar.set_postfix(statuses, refresh=False)
            bar.update()
            if shown and (bar.disable or row["status"] == "error"):
                task = Task._make(row[name] for name in Task._fields)
                end = row.get("error") or f"{row['status']}, {row['cpu_seconds']:.3g} s of CPU"
                bar.write(f"[{done + statuses.total()}/{total}] {task}: {end}", file=sys.stderr)

        yield report
