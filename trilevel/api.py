"""The entry points: check what was asked, and return one kind of result."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from trilevel.arguments import MARKETS, SOLVERS, check_choice, check_number
from trilevel.case import check_case
from trilevel.dispatch import ALONG_ONE_RATE, Run
from trilevel.lcp.curve import AFTER, BEFORE
from trilevel.market.instruments import Instrument, check_instruments
from trilevel.market.parameters import Extension, Market
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers

if TYPE_CHECKING:
    import linopy

METHODS = (*ALONG_ONE_RATE, "strong-duality", "lcp", "mpec")


def solve(
    case: xr.Dataset,
    weight: float | None = None,
    *,
    damage: float | None = None,
    emission_cap: float | None = None,
    max_tax: float | None = None,
    min_renewable_share: float | None = None,
    market: str = "poolco",
    instruments: Sequence[Instrument] | None = None,
    operator: str = "rent",
    extend: Extension | None = None,
    method: str = "auto",
    gap: float = 1e-4,
    solver: str | None = None,
    time_limit: float | None = None,
    tighten: bool = True,
    workers: Any = None,
    progress: bool = True,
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
        €/t: maximise welfare, the area under demand less all costs and damage, in €/h.
    emission_cap
        t/h: find the lowest rate that holds emissions to this. Of several, the lowest sum.
    max_tax
        €/t: the highest rate allowed, for every tax that is chosen.
    min_renewable_share
        The paper's ρ in (13d), fixed: only equilibria count in which at least this share of
        each node's production is renewable, on every day and in every hour.
    market
        ``"poolco"``, ``"bilateral"`` or ``"competitive"``.
    instruments
        Each a `Tax` or a `Subsidy`. The regulator chooses those without a rate. Once this is
        given, the uniform tax exists only if it is listed.
    operator
        What the operator maximises when it picks among the case's projects, net of their cost:
        congestion ``"rent"``, or ``"surplus"``, which adds consumer surplus and profits.
    extend
        A function ``extend(model, case)`` that adds continuous variables, linear rows or convex
        costs to the model of `market_model`. The result holds each new variable under its name,
        and for each new row what one more unit of its limit is worth, in €/h.
    method
        ``"path"`` is exact, and returns the lowest of equally good rates. ``"search"`` is for
        markets too large to trace, and proves a bound. The others are single-level models for a
        solver: the linear ``"mpec"``, and the paper's ``"strong-duality"`` and ``"lcp"``.
        ``"auto"`` takes the path where it is practical, and the MPEC for several instruments.
    gap
        The search stops once no tax can be better than its own by this share of the objective.
        An objective near 0 counts as a thousandth of the market's size.
    solver
        ``"scip"`` (the default) or ``"gurobi"``, for a single-level model.
    time_limit
        Seconds for a solver, or after which the search starts no further solve. The path has none.
    tighten
        False gives the solver one of the paper's models as it is printed.
    workers
        The most processes to use, or a Dask client, or its scheduler's address. By default, up to
        four local cores once a run proves long.
    progress
        Whether a long run shows how far it is, on a terminal or in a notebook.

    Returns
    -------
    xarray.Dataset
        The tax, the objective, dispatch, prices, flows and accounts. ``attrs["status"]`` is
        ``"optimal"``, ``"time_limit"``, ``"infeasible"`` or ``"unbounded"``. Without a point,
        every number is NaN.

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
    check_choice("method", method, METHODS)
    listed, gap = check_instruments(instruments), check_number("gap", gap, 1)
    limit = _check_solver(method, solver, time_limit, tighten, listed)
    run = Run(case, market, extend, listed, operator, Workers(workers, progress), policy)
    try:
        with run.working():
            result = run.result([run.optimum(method, gap, solver, limit, tighten)], policy)
    except NoOptimum as why:
        result = run.empty(why)
    return run.finish(result)


def equilibrium(
    case: xr.Dataset,
    tax: float | Iterable[float],
    *,
    market: str = "poolco",
    instruments: Sequence[Instrument] | None = None,
    operator: str = "rent",
    extend: Extension | None = None,
    method: str = "auto",
    workers: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Find what the firms and the system operator do at a given carbon tax.

    Parameters
    ----------
    case
        A case, from `load_case` or `random_case`.
    tax
        €/t, zero or more: the paper's x. With a list of taxes the path is traced once, and the
        result gains the dimension ``tax``.
    instruments
        Further taxes and subsidies, each with its rate.
    method
        ``"path"``, or ``"qp"`` for one interior-point solve of the linopy model, which ``"auto"``
        takes for markets too large to trace. At a tax where emissions jump, the path returns the
        cleaner side, and the QP any point between the two.
    market, operator, extend, workers, progress
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        A result as from `solve`, without an objective.
    """
    check_choice("method", method, ("auto", "path", "qp"))
    stacked = isinstance(tax, Iterable) and not isinstance(tax, str) and getattr(tax, "ndim", 1) > 0
    taxes = np.array([check_number("tax", x) for x in (tax if stacked else [tax])])  # type: ignore[union-attr]
    if not len(taxes) or len(set(taxes)) < len(taxes):
        raise ValueError("tax is a list that is empty or repeats itself. Give each tax once.")
    listed, team = check_instruments(instruments), Workers(workers, progress)
    for each in listed or ():
        if each.rate is None:
            raise ValueError(f"The {each} has no rate. Give it one, or let `solve` choose it.")
    run = Run(case, market, extend, listed, operator, team, taxes=taxes if stacked else taxes[0])
    try:
        with run.working():
            result = run.result(run.along(method).at(taxes))
    except NoOptimum as why:
        result = run.empty(why)
    return run.finish(result)


def frontier(
    case: xr.Dataset,
    *,
    market: str = "poolco",
    instruments: Sequence[Instrument] | None = None,
    operator: str = "rent",
    extend: Extension | None = None,
    method: str = "auto",
    gap: float = 1e-2,
    time_limit: float | None = None,
    workers: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Trace production, emissions and surplus over all taxes.

    Parameters
    ----------
    case
        A case, from `load_case` or `random_case`.
    instruments
        Exactly one of them has no rate, and the frontier follows that one.
    method
        ``"path"``, ``"search"``, or ``"auto"`` for the path where it is practical.
    gap
        The search's accuracy, as a share of the largest production and emissions.
    market, operator, extend, time_limit, workers, progress
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        ``tax``, ``total_production``, ``total_emissions`` and ``surplus`` along ``breakpoint``.
        The first two totals are linear between breakpoints. A tax at which emissions jump has two
        entries. ``event`` says what happens at each, and ``weight_min`` and ``weight_max`` for
        which weights it is best (NaN if for none). ``attrs["end"]`` says whether the totals stay
        ``"level"`` past the last entry, go ``"straight"`` on, or stop there at a ``"limit"``.
    """
    settings: dict[str, Any] = {"market": market, "instruments": instruments, "operator": operator}
    settings |= {"extend": extend, "method": method, "gap": gap, "time_limit": time_limit}
    return explore(case, lambda _: [], workers=workers, progress=progress, **settings)[0]


def explore(
    case: xr.Dataset,
    pick: Callable[[xr.Dataset], Sequence[tuple[float, bool]]],
    *,
    market: str = "poolco",
    instruments: Sequence[Instrument] | None = None,
    operator: str = "rent",
    extend: Extension | None = None,
    method: str = "auto",
    gap: float = 1e-2,
    time_limit: float | None = None,
    workers: Any = None,
    progress: bool = True,
) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """A frontier and, from the same trace, a result at each point that `pick` finds on it.

    A point is a rate, and whether the side just before a jump is wanted.
    """
    check_choice("method", method, ALONG_ONE_RATE)
    listed, gap = check_instruments(instruments), check_number("gap", gap, 1)
    limit = _check_solver(method, None, time_limit, True, listed)
    run, results = Run(case, market, extend, listed, operator, Workers(workers, progress)), []
    if len(run.charges.free) != 1:
        raise ValueError(
            f"A frontier follows one instrument, and {len(run.charges.free)} have no rate. "
            "Leave exactly one without."
        )
    try:
        with run.working():
            found = run.along(method, gap, limit)
            if points := pick(curve := run.finish(found.frontier())):
                rates, before = np.array(points).T
                for answer in found.at(rates, np.where(before, BEFORE, AFTER)):
                    results += [run.finish(run.result([each])) for each in answer.points()]
    except NoOptimum as why:
        names = ("tax", "total_production", "total_emissions", "surplus")
        curve = xr.Dataset(dict.fromkeys(names, ("breakpoint", np.zeros(0))), attrs=why.attrs())
        curve = run.finish(curve)
    return curve, results


def market_model(case: xr.Dataset, tax: float = 0, market: str = "poolco") -> "linopy.Model":
    """The market at a carbon tax as one convex QP in linopy, to read, change or solve.

    It minimises, in €/h: all costs and the tax, less the area under demand, plus a term for market
    power. Its optimality conditions are the equilibrium's. Each day and hour counts by its weight,
    so a price in €/MWh is the multiplier of ``clearing`` divided by that weight. Variables are in
    MW, and are fixed at 0 where there is nothing to decide. No project is built.

    Examples
    --------
    >>> import trilevel
    >>> list(trilevel.market_model(trilevel.load_case("duopoly")).variables)
    ['consumption', 'production', 'pool_sales']
    """
    from trilevel.market.model import build_model

    check_choice("market", market, MARKETS)
    return build_model(Market(check_case(case), market), check_number("tax", tax)).model


def _check_solver(
    method: str, solver: str | None, time_limit: Any, tighten: bool, listed: Any
) -> float | None:
    """Refuse the settings that a method would ignore."""
    may_need_solver = method not in ALONG_ONE_RATE or (method == "auto" and listed)
    if (not may_need_solver and (solver is not None or not tighten)) or (
        method == "path" and time_limit is not None
    ):
        raise ValueError(
            "The path needs no solver, so it takes no solver, time_limit or tighten, and the "
            "search only time_limit. Leave them out: they are for the single-level models."
        )
    if solver is not None:
        check_choice("solver", solver, SOLVERS)
    return None if time_limit is None else check_number("time_limit", time_limit)
