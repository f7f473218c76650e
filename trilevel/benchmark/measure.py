"""Time one solve, and describe it as a row."""

import platform
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from time import perf_counter, process_time
from typing import Any

import psutil

from trilevel.about import VERSION
from trilevel.api import solve
from trilevel.benchmark.design import Trial
from trilevel.benchmark.records import COUNTS
from trilevel.case import random_case
from trilevel.market.parameters import papers_market

SHORTEST_READING = 0.156 if sys.platform == "win32" else 0.0
"""Windows counts CPU time in ticks of 15.6 ms. Below ten of them, elapsed time is nearer to it."""

_REPORTED = ("status", "bound", "residual", "build_seconds", "solve_seconds", "solver_version")
_FOLDERS = re.compile(r"(?<![\w€)])(?:[A-Za-z]:|~)?[\\/](?:[^\\/'\":]*[^\s\\/'\":][\\/]+)+")


def measure(task: Trial) -> dict[str, Any]:
    """Solve one instance, and return its row. An exception becomes the row's `error`.

    The clocks cover the call of `trilevel.solve`, and neither the draw nor any import.
    """
    from trilevel.mip.solvers import timed_by  # loads linopy, which is slow

    warm_up(task.method, task.tighten, task.solver)
    case = random_case(*task.size, seed=task.seed)
    with timed_by(process_time) as solver_times, papers_market():
        wall, cpu = perf_counter(), process_time()
        try:
            result = solve(case, **task.options())
        except Exception as error:
            result, problem = None, f"{type(error).__name__}: {error}"
        times = {"cpu_seconds": process_time() - cpu, "seconds": perf_counter() - wall}
    if times["cpu_seconds"] < SHORTEST_READING:
        times["cpu_seconds"] = times["seconds"]
    if solver_times and sum(solver_times) >= SHORTEST_READING:
        times["solve_cpu_seconds"] = sum(solver_times)
    if result is None:
        return failure(task, problem) | times
    reported = {name: result.attrs.get(name) for name in (*_REPORTED, *COUNTS)}
    found = {name: result[name].item() for name in ("objective", "tax")}
    return _describe(task) | reported | found | times


def failure(task: Trial, problem: str) -> dict[str, Any]:
    """The row of a solve that gave no result. Rows get published, so paths lose their folders."""
    return _describe(task) | {"status": "error", "error": _FOLDERS.sub("", problem)[:400]}


@cache
def warm_up(method: str, tighten: bool, solver: str | None) -> None:
    """Load all that a method needs, on a tiny instance. Raises if its solver cannot be used."""
    case = random_case(firms=1, sources=2, nodes=2, days=1, seed=2)
    limit = None if solver is None else 1
    with papers_market(), suppress(ArithmeticError):  # the real rows report a wrong answer
        solve(case, 0.4, method=method, tighten=tighten, solver=solver, time_limit=limit)


@cache
def hardware() -> str:
    """The processor, memory and system of this machine, without its name."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text() if info.exists() else "")
    processor = model[1] if model else platform.processor() or platform.machine()
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}; {psutil.cpu_count()} cores; {memory:.0f} GB; {platform.system()}"


def _describe(task: Trial) -> dict[str, Any]:
    trivial = not random_case(*task.size, seed=task.seed)["emissions"].any()
    return task._asdict() | {"trivial": trivial, "version": VERSION, "hardware": hardware()}
