"""The entry points: check what was asked, pick a method, and return one kind of result."""

from collections.abc import Iterable
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from trilevel.about import VERSION
from trilevel.arguments import SOLVERS, check_choice, check_number
from trilevel.case import check_case
from trilevel.io.files.stamp import FORMAT_VERSION
from trilevel.market.arrays import Market, build_market, gather
from trilevel.market.result import build_result, empty_result, warn_of_negative_consumption
from trilevel.path.frontier import build_frontier
from trilevel.path.method import TaxPath
from trilevel.path.parallel import one_blas_thread
from trilevel.path.tracing import TOLERANCE
from trilevel.policy import MARKETS, Policy

METHODS = ("path", "strong-duality", "lcp", "mpec")
SOLVER_TOLERANCE = 1e-5
"""The largest scaled violation in a solver's answer. Solvers meet each row to about 1e-6."""


@one_blas_thread()
def solve(
    case: xr.Dataset,
    weight: float | None = None,
    *,
    damage: float | None = None,
    emission_cap: float | None = None,
    max_tax: float | None = None,
    min_renewable_share: float | None = None,
    market: str = "poolco",
    method: str = "path",
    solver: str | None = None,
    time_limit: float | None = None,
    tighten: bool = True,
) -> xr.Dataset:
    """Find the regulator's best carbon tax, and the equilibrium that it brings about.

    Give exactly one aim: `weight`, `damage` or `emission_cap`.

    Parameters
    ----------
    case
        A case, from `load_case` or `random_case`. It is checked, and never changed.
    weight
        The paper's r in (12a), from 0 to 1: maximise r × MW produced − (1 − r) × t/h emitted.
    damage
        €/t: maximise welfare, the area under demand less production cost and damage, in €/h.
    emission_cap
        t/h: find the lowest tax that holds emissions to this.
    max_tax
        €/t: the highest tax allowed.
    min_renewable_share
        The paper's ρ in (13d), fixed: only equilibria count in which at least this share of
        each node's production is renewable, on every day and in every hour.
    market
        ``"poolco"``, ``"bilateral"`` or ``"competitive"``.
    method
        ``"path"``, the exact tax path, which returns the lowest of equally good taxes; or a
        single-level model for a solver: the paper's ``"strong-duality"`` and ``"lcp"``, or the
        linear ``"mpec"``.
    solver
        ``"scip"`` (the default) or ``"gurobi"``. Not for the path.
    time_limit
        Seconds that the solver may take. Not for the path.
    tighten
        False gives the solver the model as the paper prints it. Not for the path.

    Returns
    -------
    xarray.Dataset
        The tax, the objective, dispatch, prices, flows and accounts. ``attrs["status"]`` is
        ``"optimal"``, ``"infeasible"`` or ``"time_limit"``. Without a point, every number is NaN.

    Raises
    ------
    CaseError
        If the case is faulty. Any other bad argument raises a plain `ValueError`.
    ArithmeticError
        If the answer fails the check against the equilibrium conditions.

    Examples
    --------
    >>> import trilevel
    >>> result = trilevel.solve(trilevel.load_case("nordic"), weight=0.4)
    >>> round(result["tax"].item(), 4)
    22.6447
    """
    policy = Policy(weight, damage, emission_cap, max_tax, min_renewable_share)
    time_limit = _check_method(method, solver, time_limit, tighten)
    run = _Run(case, market, method)
    if method == "path":
        result, attrs = _solve_by_path(run.market, policy)
    else:
        from trilevel.paper import solve as solve_single_level

        settings = (market, method, solver or SOLVERS[0], time_limit, tighten)
        solution, attrs = solve_single_level(run.market.case, policy, *settings)
        result = _read_solution(run.market, policy, solution)
    given = {name: value for name, value in policy.given().items() if name not in result}
    return run.finish(result, **given, **attrs)


@one_blas_thread()
def equilibrium(
    case: xr.Dataset, tax: float, *, market: str = "poolco", method: str = "path"
) -> xr.Dataset:
    """Find what the firms and the system operator do at a given carbon tax.

    Parameters
    ----------
    case
        A case, from `load_case` or `random_case`.
    tax
        €/t, zero or more: the paper's x.
    market
        ``"poolco"``, ``"bilateral"`` or ``"competitive"``.
    method
        ``"path"``, or ``"qp"`` for the linopy model on HiGHS. At a tax where emissions jump, the
        path returns the cleaner side, and the QP any point between the two.

    Returns
    -------
    xarray.Dataset
        A result as from `solve`, without an objective.
    """
    check_choice("method", method, ("path", "qp"))
    tax, run = check_number("tax", tax), _Run(case, market, method)
    if method == "path":
        at, tolerance = TaxPath(run.market).dispatch(tax), TOLERANCE
    else:
        from trilevel.market.highs import solve_qp

        solution = solve_qp(run.market.case, tax, market, run.market.scale)
        at, tolerance = gather(run.market, solution), SOLVER_TOLERANCE
    return run.finish(build_result(run.market, at, tax, tolerance))


@one_blas_thread()
def frontier(case: xr.Dataset, *, market: str = "poolco") -> xr.Dataset:
    """Trace production and emissions over all taxes.

    Parameters
    ----------
    case
        A case, from `load_case` or `random_case`.
    market
        ``"poolco"``, ``"bilateral"`` or ``"competitive"``.

    Returns
    -------
    xarray.Dataset
        ``tax``, ``total_production`` and ``total_emissions`` along ``breakpoint``. Both totals
        are linear between breakpoints and constant after the last. A tax at which emissions jump
        has two entries. ``event`` says what happens at each, and ``weight_min`` and
        ``weight_max`` for which weights it is best (NaN if for none).
    """
    run = _Run(case, market, "path")
    return run.finish(build_frontier(TaxPath(run.market)))


@one_blas_thread()
def sweep(case: xr.Dataset, taxes: Iterable[float], market: str = "poolco") -> list[xr.Dataset]:
    """The equilibrium at each of several taxes, from one trace of the path."""
    taxes = [check_number("tax", tax) for tax in taxes]
    run = _Run(case, market, "path")
    path = TaxPath(run.market)
    return [run.finish(build_result(run.market, path.dispatch(x), x, TOLERANCE)) for x in taxes]


def _check_method(method: str, solver: str | None, time_limit: Any, tighten: bool) -> float | None:
    check_choice("method", method, METHODS)
    if method == "path" and (solver is not None or time_limit is not None or not tighten):
        raise ValueError(
            "The path needs no solver, so it takes no solver, time_limit or tighten. "
            "Leave them out, or choose the method 'strong-duality', 'lcp' or 'mpec'."
        )
    if solver is not None:
        check_choice("solver", solver, SOLVERS)
    return None if time_limit is None else check_number("time_limit", time_limit)


def _solve_by_path(market: Market, policy: Policy) -> tuple[xr.Dataset, dict[str, Any]]:
    path = TaxPath(market)
    optimum = path.optimum(policy)
    if isinstance(optimum, str):
        return empty_result(market, policy), {"status": "infeasible", "reason": optimum}
    tax, at = optimum
    result = build_result(market, at, tax, TOLERANCE, policy, policy.min_renewable_share or 0.0)
    return result, {"residual": max(result.attrs["residual"], path.residual)}


def _read_solution(market: Market, policy: Policy, solution: xr.Dataset | None) -> xr.Dataset:
    if solution is None:
        return empty_result(market, policy)
    tax, share = (max(solution[name].item(), 0.0) for name in ("tax", "min_renewable_share"))
    return build_result(market, gather(market, solution), tax, SOLVER_TOLERANCE, policy, share)


class _Run:
    """What every entry point does before and after its method.

    Labels are sorted on the way in and put back on the way out, so that no tie is settled by the
    order of a case's rows.
    """

    def __init__(self, case: xr.Dataset, design: str, method: str) -> None:
        self.started = perf_counter()
        check_choice("market", design, MARKETS)
        case = check_case(case)
        order = {dim: np.argsort(case.variables[dim].values) for dim in case.dims}
        self.order = {dim: at for dim, at in order.items() if (at[1:] < at[:-1]).any()}
        self.market = build_market(case.isel(self.order) if self.order else case, design)
        self.attrs = {"status": "optimal", "method": method, "market": design}

    def finish(self, result: xr.Dataset, **attrs: Any) -> xr.Dataset:
        """Restore the order of the labels, and say how the result was made."""
        back = {dim: np.argsort(at) for dim, at in self.order.items() if dim in result.dims}
        result = result.isel(back) if back else result
        if "consumption" in result:
            warn_of_negative_consumption(result, self.market)
        stamp = {"version": VERSION, "format_version": FORMAT_VERSION}
        seconds = {"seconds": perf_counter() - self.started}
        result.attrs = self.attrs | result.attrs | attrs | seconds | stamp
        return result
