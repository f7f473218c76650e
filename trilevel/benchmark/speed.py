"""How fast the path is, as ratios within one run: `trilevel benchmark --speed`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np
import psutil
import xarray as xr

from trilevel.benchmark.design import PAPER_SIZE, Design
from trilevel.benchmark.measure import hardware, measure
from trilevel.io.load import load_case
from trilevel.regulator import equilibrium, frontier, solve

WEIGHT, TAX = 0.4, 23.0
INSTANCES, LIMIT = 9, 20.0
YEAR, TURNS, SWEEP = 8760, 9, range(0, 100, 10)


class Ratio(NamedTuple):
    """Two timings, in seconds."""

    what: str
    longer: float
    shorter: float


def main(cases: Sequence[str] = ()) -> None:
    """Print each ratio as it is measured. `cases` get a row like the Nordic frontier's."""
    named = {name: load_case(name) for name in ("nordic", *cases)}
    print(f"{hardware()}\n\n{'':<58}{'seconds':>19}{'ratio':>9}")
    # The year comes first, so that its memory is measured before any solver is loaded.
    for rows in (_a_year(), _against_linopy(named), _against_solvers()):
        for what, longer, shorter in rows:
            print(f"{what:<58}{longer:>9.3g} /{shorter:>8.3g}{longer / shorter:>9,.1f}", flush=True)
    print(f"\nSolver rows: CPU time, median of {INSTANCES} instances, time-outs at {LIMIT:g} s.")


def varied_nordic(days: int) -> xr.Dataset:
    """The Nordic case on many days, each with its own seeded demand and wind."""
    case = load_case("nordic").isel(day=np.arange(days) % 3).assign_coords(day=np.arange(days))
    rng = np.random.default_rng(0)
    demand, wind = (
        xr.DataArray(rng.uniform(low, high, (days, 5)), dims=("day", "node"))
        for low, high in ((0.85, 1.15), (0.3, 1.3))
    )
    wind = wind.where(case["source"].str.startswith("wind"), 1)
    return case.assign(slope=case["slope"] / demand, availability=case["availability"] * wind)


def _against_linopy(cases: dict[str, xr.Dataset]) -> Iterator[Ratio]:
    def qp(case: xr.Dataset, tax: float = TAX) -> xr.Dataset:
        return equilibrium(case, tax, method="qp")

    nordic, hourly = cases["nordic"], load_case("nordic-hourly")
    yield _in_turns(
        "nordic: one linopy QP / solve", partial(qp, nordic), partial(solve, nordic, WEIGHT)
    )
    for name, case in cases.items():
        what = f"{Path(name).name}: one linopy QP / frontier"
        yield _in_turns(what, partial(qp, case), partial(frontier, case))
    sweep = _seconds(lambda: [qp(hourly, tax) for tax in SWEEP])
    path = _seconds(partial(solve, hourly, WEIGHT), repeats=3)
    yield Ratio(f"nordic-hourly: {len(SWEEP)} linopy QPs / solve", sweep, path)


def _against_solvers() -> Iterator[Ratio]:
    def typical(method: str) -> float:
        design = Design((PAPER_SIZE,), INSTANCES, (method,), LIMIT)
        rows = [measure(task) for task in design.tasks()]
        if errors := [row["error"] for row in rows if row["status"] == "error"]:
            raise ArithmeticError(errors[0])
        return median(
            LIMIT if row["status"] == "time_limit" else row["cpu_seconds"] for row in rows
        )

    path = typical("path")
    yield Ratio(f"size {PAPER_SIZE}: MPEC / solve", typical("mpec"), path)
    yield Ratio(
        f"size {PAPER_SIZE}: strong duality as printed / solve",
        typical("strong-duality-printed"),
        path,
    )


def _a_year() -> Iterator[Ratio]:
    tenth = _seconds(partial(solve, varied_nordic(YEAR // 10), WEIGHT), repeats=3)
    this, peak = psutil.Process(), 0
    with ThreadPoolExecutor(1) as thread:
        year = thread.submit(_seconds, partial(solve, varied_nordic(YEAR), WEIGHT))
        while True:
            peak = max(peak, sum(p.memory_info().rss for p in (this, *this.children(True))))
            if wait([year], timeout=0.1).done:
                break
    what = f"{YEAR:,} days (all processes: {peak / 1e6:,.0f} MB) / {YEAR // 10} days"
    yield Ratio(what, year.result(), tenth)


def _in_turns(what: str, longer: Callable[[], object], shorter: Callable[[], object]) -> Ratio:
    """Time two calls in turns, so that a machine whose speed drifts slows both alike."""
    turns = [(_seconds(longer), _seconds(shorter, repeats=3)) for _ in range(TURNS)]
    return Ratio(what, *np.median(turns, axis=0))  # which leaves out the loading of linopy


def _seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """The median elapsed time of a call."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        call()
        times.append(perf_counter() - started)
    return median(times)
