"""How fast each method is, as ratios within one run: `trilevel benchmark --speed`.

The peer is the faster of PIQP and Clarabel, called directly on the model's matrices at one tax.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from timeit import timeit

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor
from scipy import sparse

from trilevel.about import DATA
from trilevel.api import equilibrium, nash, solve
from trilevel.benchmark.measure import hardware
from trilevel.case import check_case, combine
from trilevel.io.files.atomic import replacing
from trilevel.io.load import load_case
from trilevel.lcp import interior
from trilevel.market.instruments import Tax, build_charges
from trilevel.market.parameters import Market, zones_of
from trilevel.workers import MAX_WORKERS

RECORDED = DATA / "benchmark" / "speed.csv"
WEIGHT, TAX, YEAR, PATIENCE = 0.4, 23.0, 8760, 2.0
"""The last is the seconds for which a call is repeated."""
PEER = "one interior-point solve"
COLUMNS = ["what", "seconds", "against", "against_seconds", "megabytes"]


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
    for what, call, against, theirs in _comparisons(named):
        seconds, megabytes, method = measure_alone(call)
        what = what.replace("{method}", method)
        rows.append((what, seconds, against, theirs, megabytes))
        times = f"{seconds:.3g} s, {megabytes:,.0f} MB" if megabytes > 0 else f"{seconds:.3g} s"
        print(f"{what}: {times} / {against}: {theirs:.3g} s = {seconds / theirs:.3g}", flush=True)
    if output:
        with replacing(output) as draft:
            table = pd.DataFrame(rows, columns=COLUMNS).assign(hardware=hardware())
            table.to_csv(draft, index=False, float_format="%.4g")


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


def over_years(first: xr.Dataset, periods: int) -> xr.Dataset:
    """A case in many years, over which demand grows and the weights fall as in `nordic-years`."""
    growth, years = np.linspace(1, 1.4, periods), range(2030, 2030 + periods)
    cases = {
        x: first.assign(slope=first["slope"] / by) for x, by in zip(years, growth, strict=True)
    }
    return combine(cases, years, np.linspace(1, 0.4, periods))


def _comparisons(cases: dict[str, xr.Dataset]) -> Iterator[tuple[str, Callable, str, float]]:
    """For each row: its title, the call to measure, what that is held against, and its seconds."""
    nordic, hourly, week = load_case("nordic"), load_case("nordic-hourly"), ramped_week()
    cores = min(cpu_count(), MAX_WORKERS)  # the default, but for a process that is itself a worker
    best, by = partial(solve, weight=WEIGHT, workers=cores), "the best tax by the {method}"
    peer, once = peer_seconds(nordic), partial(equilibrium, nordic, TAX)
    yield f"Nordic: {by}", partial(best, nordic), PEER, peer
    yield "Nordic: one tax by the linopy QP", partial(once, method="qp"), PEER, peer
    hundred = partial(equilibrium, nordic, range(100))
    yield "Nordic: 100 taxes in one call", hundred, "100 calls", 100 * _seconds(once)
    plans = partial(best, load_case("nordic-projects"), workers=1)
    plain = 256 * _seconds(partial(best, nordic))
    yield "Nordic with 256 plans: the best tax", plans, "256 solves without", plain
    nodal = partial(best, nordic, instruments=[Tax(nodes=k) for k in nordic["node"].values])
    mpec = _seconds(partial(best, nordic, method="mpec", time_limit=60))
    yield "Nordic: a tax for each node", nodal, "the MPEC for one tax", mpec
    game = partial(nash, nordic, dict.fromkeys(["FI", "DK", "BA"], 50))
    yield "Nordic: a game of three zones", game, "one solve", plain / 256
    yield f"Nordic, 3 days with ramps: {by}", partial(best, hourly), PEER, peer_seconds(hourly)
    search = partial(best, week, method="search")
    yield f"Nordic, a week with ramps: {by}", search, PEER, peer_seconds(week)
    tenth, year = (partial(best, varied_nordic(days)) for days in (YEAR // 10, YEAR))
    yield f"Nordic, {YEAR:,} days: the best tax", year, f"{YEAR // 10} days", _seconds(tenth)
    days = varied_nordic(YEAR // 24)
    one = _seconds(partial(best, days))
    for count in (3, 30):
        call = partial(best, over_years(days, count))
        yield f"Nordic, {count} periods of {YEAR // 24} days: the best tax", call, "one period", one
    years = load_case("nordic-years")
    for name, case in (("3", years), ("30", over_years(years.sel(period="2030", drop=True), 30))):
        welfare = partial(solve, case, damage=50, workers=cores)
        yield f"Nordic, {name} years with investment: {by}", welfare, PEER, peer_seconds(case)
    for name, case in cases.items():
        peer = peer_seconds(case)
        yield f"{name}: one tax", partial(equilibrium, case, TAX, workers=cores), PEER, peer
        yield f"{name}: {by}", partial(best, case), PEER, peer
        if case["slope"].size <= 2000:  # a reply's work grows with the square of the steps
            dirty = (case["capacity"] * case["emissions"]).sum(["firm", "source"])
            zone = zones_of(case)[dirty.values.argmax()]
            reply = partial(solve, case, damage=50, zone=zone, instruments=[Tax(zones=[zone])])
            yield f"{name}: one zone's reply", reply, "one solve", _seconds(partial(best, case))


def peer_seconds(case: xr.Dataset) -> float:
    """One solve of the whole model, without building it. Clarabel counts if it is installed."""
    from trilevel.market.kkt import KKTSystem

    kkt = KKTSystem(Market(check_case(case), "poolco"))
    charge = build_charges(kkt.market, (Tax(rate=TAX),)).parametric_cost(kkt.market, None)
    lcp, x = kkt.whole.lcp(charge), kkt.whole.is_quantity
    seconds = _seconds(partial(interior.solve_once, lcp, x, 0.0))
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
    return min(seconds, _seconds(lambda: clarabel.DefaultSolver(*problem).solve()))


def measure_alone(call: Callable[[], xr.Dataset]) -> tuple[float, float, str]:
    """A call's seconds, its peak MB over all processes if it is long, and the method that ran.

    It runs in a new process, which holds no other case and nothing that other calls left behind.
    """
    with ProcessPoolExecutor(1) as process:
        return process.submit(_measure, call).result()


def _measure(call: Callable[[], xr.Dataset]) -> tuple[float, float, str]:
    this, peak, started = psutil.Process(), 0, perf_counter()
    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(lambda: call().attrs["method"])
        while not wait([first], timeout=0.2).done:
            family = (x.as_dict(["memory_info"])["memory_info"] for x in (this, *this.children()))
            peak = max(peak, sum(memory.rss for memory in family if memory))
    method, seconds = first.result(), perf_counter() - started
    if seconds < 15 * PATIENCE:  # or the time to load libraries is lost in it
        seconds = _seconds(call)
    return seconds, peak / 1e6 if seconds > 1 else np.nan, method


def _seconds(call: Callable[[], object]) -> float:
    """The least elapsed time of up to 99 calls. Fewer leave a millisecond to chance."""
    times: list[float] = []
    while len(times) < 99 and sum(times) <= PATIENCE:
        times.append(timeit(call, "gc.enable()", number=1))
    return min(times)
