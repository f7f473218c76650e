"""Run each solve in a child process, so that a crash or a hang costs one row and no more.

A child serves one solve after another, since starting it takes longer than many solves do.
"""

import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from threading import Lock
from typing import Any

import psutil

from trilevel.benchmark.design import Task
from trilevel.benchmark.measure import failure

POLL = 0.5
_ONE_CORE = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "LOKY_MAX_CPU_COUNT")

_lock = Lock()
_idle: list["Child"] = []
_busy: dict["Child", str] = {}  # to the run that each works for
_closed: set[str] = set()


class Child:
    """A process that solves tasks, on one core."""

    def __init__(self) -> None:
        settings = dict.fromkeys(_ONE_CORE, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "trilevel.benchmark.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            start_new_session=True,  # or Ctrl-C would reach it, and be recorded as a crash
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # so on Windows
        )

    def ask(self, task: Task, patience: float) -> Any:
        """Return the answer to a task. Raises ChildProcessError if the child dies or hangs."""
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(self._exchange, task)
            spent, before = 0.0, self._cpu_seconds()
            while not wait([answer], POLL).done:
                # Waiting for a share of a busy core is no hang. Using none of it at all is.
                now = self._cpu_seconds()
                spent, before = spent + (now - before if now > before else POLL), now
                if spent > patience:
                    self.kill()
                    raise ChildProcessError(
                        f"The solve hung, and was stopped after {patience:g} s."
                    )
        if answer.exception():
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(5)
            raise ChildProcessError(f"The solve crashed: {_cause(self.kill())}.")
        return answer.result()

    def kill(self) -> int:
        """End the process, and return its exit status."""
        self.process.kill()
        return self.process.wait()

    def close(self) -> None:
        """End the process, and release its pipes."""
        self.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, task: Task) -> Any:
        pickle.dump(task, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def _cpu_seconds(self) -> float:
        try:
            return sum(psutil.Process(self.process.pid).cpu_times()[:2])
        except psutil.Error:
            return 0.0


def measure_apart(task: Task, run: str, patience: float) -> dict[str, Any] | None:
    """A task's row, whatever becomes of its solve. None if the `run` is closed meanwhile."""
    with _lock:
        if run in _closed:
            return None
        child = _take_idle() or Child()
        _busy[child] = run
    try:
        answer = child.ask(task, patience)
    except ChildProcessError as error:
        answer = failure(task, str(error))
    with _lock:
        del _busy[child]
        if run in _closed:
            child.close()
            return None
        _idle.append(child)
    if isinstance(answer, Exception):  # not the solve's own: a missing solver, say
        raise answer
    return answer


def close(run: str) -> None:
    """End the children that work for a run, and all that are idle."""
    with _lock:
        _closed.add(run)
        for child in [child for child, owner in _busy.items() if owner == run]:
            child.kill()
        while _idle:
            _idle.pop().close()


def _take_idle() -> Child | None:
    while _idle:
        child = _idle.pop()
        if child.process.poll() is None:
            return child
        child.close()
    return None


def _cause(status: int) -> str:
    if status < 0:
        return f"signal {-status} ({signal.strsignal(-status)})"
    return f"exit status {status}"
