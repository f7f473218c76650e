"""How fast each method is, as ratios within one run: `trilevel benchmark --speed`.

The peer is the faster of PIQP and Clarabel, called directly on the model's matrices at one tax.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from scipy import sparse

from trilevel.about import DATA
from trilevel.benchmark.measure import hardware
from trilevel.case import check_case
from trilevel.io.files.atomic import replacing
from trilevel.io.load import load_case
from trilevel.market.instruments import Tax, build_charges
from trilevel.market.setting import Market
from trilevel.path import interior
from trilevel.regulator import equilibrium, solve

RECORDED = DATA / "benchmark" / "speed.csv"
WEIGHT, TAX, YEAR, PATIENCE = 0.4, 23.0, 8760, 2.0
"""The last is the seconds after which a call is not repeated."""
PEER = "one interior-point solve"


class Ratio(NamedTuple):
    """Two elapsed times, and the first call's peak memory over all processes if it is long."""

    what: str
    seconds: float
    against: str
    against_seconds: float
    megabytes: float


def load_speeds(path: str | Path | None = None) -> pd.DataFrame:
    """The table that ``trilevel benchmark --speed`` wrote: by default, the recorded one.

    Its columns are ``what``, ``seconds``, ``against``, ``against_seconds``, ``megabytes`` and
    ``ratio``. ``attrs["hardware"]`` names the machine.
    """
    table = pd.read_csv(path or RECORDED)
    machine = table.pop("hardware").iloc[0]
    table = table.assign(ratio=table["seconds"] / table["against_seconds"])
    table.attrs["hardware"] = machine
    return table


def main(cases: Sequence[str] = (), output: str | Path | None = None) -> None:
    """Print each ratio as it is measured, with rows for any further `cases`, and save them all."""
    named, rows = {Path(name).name: load_case(name) for name in cases}, []
    print(hardware())
    for row in _rows(named):
        rows.append(row)
        memory = f", {row.megabytes:,.0f} MB" * (row.megabytes > 0)
        times = f"{row.seconds:.3g} s{memory} / {row.against}: {row.against_seconds:.3g} s"
        print(f"{row.what}: {times} = {row.seconds / row.against_seconds:.3g}", flush=True)
    if output:
        with replacing(Path(output)) as scratch:
            table = pd.DataFrame(rows).assign(hardware=hardware())
            table.to_csv(scratch, index=False, float_format="%.4g")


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


def ramped_week() -> xr.Dataset:
    """The hourly Nordic days in turn, as 168 hours that ramp limits tie into one block."""
    case, hour = load_case("nordic-hourly"), xr.DataArray(np.arange(168), dims="step")
    timed = case[["availability", "intercept", "slope"]].isel(day=hour // 24 % 3, hour=hour % 24)
    timed = timed.drop_vars(["day", "hour"]).rename(step="hour").assign_coords(hour=hour.values)
    first = case.isel(day=[0]).drop_dims("hour")
    return first.assign(timed.expand_dims(day=first["day"].values))


def _rows(cases: dict[str, xr.Dataset]) -> Iterator[Ratio]:
    def row(what: str, call: Callable, against: str, seconds: float) -> Ratio:
        taken, memory = measure(call)
        return Ratio(what, taken, against, seconds, memory)

    def best(name: str, case: xr.Dataset, peer: float, **settings: Any) -> Ratio:
        found: list[str] = []
        timed = row("", lambda: found.append(solve(case, WEIGHT, **settings).method), PEER, peer)
        return timed._replace(what=f"{name}: the best tax by the {found[0]}")

    nordic, week = load_case("nordic"), ramped_week()
    peer, once = peer_seconds(nordic), partial(equilibrium, nordic, TAX)
    yield best("Nordic", nordic, peer)
    yield row("Nordic: one tax by the linopy QP", partial(once, method="qp"), PEER, peer)
    many = partial(equilibrium, nordic, range(100))
    yield row("Nordic: 100 taxes in one call", many, "100 calls", 100 * measure(once)[0])
    plans = partial(solve, load_case("nordic-projects"), WEIGHT, workers=1)
    plain = 256 * measure(partial(solve, nordic, WEIGHT))[0]
    yield row("Nordic with 256 plans: the best tax", plans, "256 solves without", plain)
    nodal = partial(
        solve, nordic, WEIGHT, instruments=[Tax(nodes=k) for k in nordic["node"].values]
    )
    mpec = measure(partial(solve, nordic, WEIGHT, method="mpec", time_limit=60))[0]
    yield row("Nordic: a tax for each node", nodal, "the MPEC for one tax", mpec)
    hourly = load_case("nordic-hourly")
    yield best("Nordic, 3 days with ramps", hourly, peer_seconds(hourly))
    yield best("Nordic, a week with ramps", week, peer_seconds(week), method="search")
    tenth = measure(partial(solve, varied_nordic(YEAR // 10), WEIGHT))[0]
    year = partial(solve, varied_nordic(YEAR), WEIGHT)
    yield row(f"Nordic, {YEAR:,} days: the best tax", year, f"{YEAR // 10} days", tenth)
    for name, case in cases.items():
        peer = peer_seconds(case)
        yield row(f"{name}: one tax", partial(equilibrium, case, TAX), PEER, peer)
        yield best(name, case, peer)


def peer_seconds(case: xr.Dataset, market: str = "poolco") -> float:
    """One solve of the whole model, without building it. Clarabel counts if it is installed."""
    from trilevel.market.program import Program

    program = Program(Market(check_case(case), market))
    lever = build_charges(program.market, (Tax(rate=TAX),)).lever(program.market, None)
    lcp, x = program.whole.lcp(lever), program.whole.is_quantity
    seconds = measure(partial(interior.solve_once, lcp, x, 0.0))[0]
    if not find_spec("clarabel"):
        return seconds
    import clarabel

    rows, unit = lcp.M.tocsr()[:, x], sparse.eye_array(len(x), format="csr")[:, x]
    equal, above = ~x & (lcp.lower < 0), ~x & (lcp.lower == 0)
    low, high = x & np.isfinite(lcp.lower), x & np.isfinite(lcp.upper)
    A = sparse.vstack([-rows[equal], -rows[above], -unit[low], unit[high]], "csc")
    b = np.concatenate([lcp.q[equal], lcp.q[above], -lcp.lower[low], lcp.upper[high]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, seconds  # any longer, and it is not the peer
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    problem = sparse.triu(rows[x], format="csc"), lcp.q[x], A, b, cones, settings
    return min(seconds, measure(lambda: clarabel.DefaultSolver(*problem).solve())[0])


def measure(call: Callable[[], object]) -> tuple[float, float]:
    """The least elapsed time of up to nine calls; for one long call, also its peak memory in MB."""
    this, peak, started = psutil.Process(), 0, perf_counter()
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(call)
        while not wait([first], timeout=0.2).done:
            family = (x.as_dict(["memory_info"])["memory_info"] for x in (this, *this.children()))
            peak = max(peak, sum(memory.rss for memory in family if memory))
        first.result()
    times = [perf_counter() - started]
    while len(times) < 9 and sum(times) < PATIENCE:
        started = perf_counter()
        call()
        times.append(perf_counter() - started)
    return min(times), peak / 1e6 if min(times) > 1 else np.nan
