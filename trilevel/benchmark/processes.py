"""Run each solve in a process of loky's, so that a crash or a hang costs one row and no more."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from typing import Any

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from trilevel.benchmark.design import Trial
from trilevel.benchmark.measure import failure, measure

_ONE_CORE = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT")
_pools: dict[tuple[str, int], ProcessPoolExecutor] = {}
"""One process for each run and thread. It is kept, since starting it takes longer than a solve."""


def measure_apart(task: Trial, run: str, patience: float) -> dict[str, Any]:
    """A task's row, whatever becomes of its solve. An error in starting the solver is raised."""
    multiprocessing.current_process().daemon = False  # a Dask worker is one, and may start none
    key = run, threading.get_ident()
    if key not in _pools:
        env = dict.fromkeys(_ONE_CORE, "1")
        _pools[key] = ProcessPoolExecutor(
            1, timeout=60, initializer=_serve, initargs=(os.getpid(),), env=env
        )
    try:
        return _pools[key].submit(measure, task).result(patience)
    except TimeoutError:
        problem = f"The solve hung, and was stopped after {patience:g} s."
    except BrokenProcessPool as error:
        problem = f"The solve crashed. {error}"
    _pools.pop(key).shutdown(kill_workers=True)
    return failure(task, problem)


def end_processes(run: str) -> None:
    """End a run's processes, even in mid-solve."""
    for key in list(_pools):
        if key[0] == run:
            _pools.pop(key).shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setpgrp()  # SCIP would catch Ctrl-C all the same
    threading.Thread(target=follow, daemon=True).start()
