"""Run a design, here or on a Dask cluster, and save each row as it arrives."""

import sys
from collections import Counter
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed, wait
from contextlib import closing, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any
from uuid import uuid4

import pandas as pd
from joblib import cpu_count
from tqdm import tqdm

from trilevel.about import VERSION
from trilevel.benchmark.design import Design, Trial
from trilevel.benchmark.measure import failure
from trilevel.benchmark.processes import end_processes, measure_apart
from trilevel.benchmark.records import appending, load_runs, tasks_of
from trilevel.case import random_case
from trilevel.workers import dask_client

PATIENCE, GRACE = 4, 60
"""A solve hangs if it takes so many times its limit, and these seconds more for starting."""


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
    tasks, name = list(design.tasks()), uuid4().hex
    measure = partial(measure_apart, run=name, patience=PATIENCE * design.time_limit + GRACE)
    with appending(Path(output)) as (earlier, append):
        done = set(tasks_of(earlier))
        if missing := [task for task in tasks if task not in done]:
            if scheduler:
                rows = _on_cluster(measure, missing, name, scheduler)
            else:
                rows = _on_threads(measure, missing, name, workers or cpu_count())
            with closing(rows):
                _save(rows, append, len(tasks) - len(missing), len(tasks), progress)
    runs, wanted = load_runs(output), set(tasks)
    return runs[[task in wanted for task in tasks_of(runs)]].reset_index(drop=True)


def _on_threads(measure: Callable, tasks: list[Trial], name: str, workers: int) -> Generator:
    """Yield rows as they end. A thread only waits for its process."""
    threads = ThreadPoolExecutor(workers)
    futures = [threads.submit(measure, task) for task in tasks]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        while running := [future for future in futures if future.running()]:
            end_processes(name)  # again, if a thread was only just starting its process
            wait(running, timeout=0.1)
        end_processes(name)


def _on_cluster(measure: Callable, tasks: list[Trial], name: str, scheduler: str) -> Generator:
    """Yield rows as they end. Dask gives the task of a worker that dies to another."""
    with dask_client(scheduler) as client:
        import distributed

        _check_cluster(client)
        futures = {client.submit(measure, task, priority=-k): task for k, task in enumerate(tasks)}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                try:
                    yield future.result()
                except distributed.KilledWorker:
                    yield failure(futures[future], "Every worker that took this solve died.")
        except (CancelledError, distributed.comm.CommClosedError):
            raise OSError("The scheduler is gone. Finished rows are saved: run again.") from None
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(list(futures))
                    client.run(end_processes, name, on_error="ignore")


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


def _save(rows: Generator, append: Callable, done: int, total: int, shown: bool) -> None:
    """Append each row. Progress is a bar on a terminal; in a log, a line for each row."""
    statuses: Counter[str] = Counter()
    with tqdm(total=total, initial=done, unit=" solves", disable=None if shown else True) as bar:
        for count, row in enumerate(rows, done + 1):
            append(row)
            statuses[row["status"]] += 1
            bar.set_postfix(statuses, refresh=False)
            bar.update()
            if shown and (bar.disable or row["status"] == "error"):
                task = Trial._make(row[name] for name in Trial._fields)
                end = row.get("error") or f"{row['status']}, {row['cpu_seconds']:.3g} s of CPU"
                bar.write(f"[{count}/{total}] {task}: {end}", file=sys.stderr)
