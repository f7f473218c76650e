"""The entry points: check what was asked, and return one kind of result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from trilevel import running
from trilevel.arguments import MARKETS, by_player, check_choice, check_number
from trilevel.case import check_case
from trilevel.case.cells import as_text
from trilevel.case.fields import DIMS
from trilevel.case.periods import is_keyed
from trilevel.dispatch import FOR_EQUILIBRIUM, FOR_SOLVE, Request, build_game
from trilevel.faults import listing
from trilevel.market.instruments import Instrument, Tax
from trilevel.market.parameters import Extension, Market
from trilevel.policy import Policy

if TYPE_CHECKING:
    import linopy


def solve(
    case: xr.Dataset,
    weight: float | None = None,
    *,
    damage: float | None = None,
    zone: str | None = None,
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
    zone
        With `damage`: maximise this zone's welfare, by the uniform tax or a rate on its own plants.
    emission_cap
        t/h: find the lowest rate that holds emissions to this. Of several, the lowest sum.
        With periods it caps the mean by their weights, and so discounted tonnes.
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
        ``"auto"`` takes the path, on a large market only over the taxes that a search leaves
        open; and the MPEC for several instruments.
    gap
        The search stops once no tax can be better than its own by this share of the objective.
        An objective near 0 counts as a thousandth of the market's size.
    solver
        ``"scip"`` (the default) or ``"gurobi"``, for a single-level model.
    time_limit
        Seconds. The search and a solver then return their best point, and the path none.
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
    check_choice("method", method, FOR_SOLVE)
    request = Request(
        case,
        market,
        instruments,
        operator,
        extend,
        method,
        policy=policy,
        zone=zone,
        gap=gap,
        solver=solver,
        time_limit=time_limit,
        tighten=tighten,
    )
    return running.optimum(request, workers, progress)


def equilibrium(
    case: xr.Dataset,
    tax: float | Iterable[float] | Mapping[str, float],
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
        result gains the dimension ``tax``. A dict gives one tax for each period of the case.
    instruments
        Further taxes and subsidies, each with its rate.
    method
        ``"path"``, or ``"qp"`` for one interior-point solve of the linopy model, which ``"auto"``
        takes for large markets. At a tax where emissions jump, you get the cleaner side.
    market, operator, extend, workers, progress
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        A result as from `solve`, without an objective.
    """
    check_choice("method", method, FOR_EQUILIBRIUM)
    by_period = _taxes_by_period(tax, case)
    if len({each.rate for each in by_period}) == 1:  # the same in all is the uniform tax
        tax, by_period = by_period[0].rate or 0.0, ()
    taxes = _check_taxes(0.0 if by_period else tax, case)
    request = Request(
        case, market, instruments, operator, extend, method, taxes=taxes, by_period=by_period
    )
    return running.equilibria(request, workers, progress)


def frontier(
    case: xr.Dataset,
    *,
    zone: str | None = None,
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
    zone
        Adds ``zone_surplus``: that zone's welfare before damage.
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
    request = Request(
        case,
        market,
        instruments,
        operator,
        extend,
        method,
        zone=zone,
        gap=gap,
        time_limit=time_limit,
    )
    return running.frontier(request, lambda _: [], workers, progress)[0]


def nash(
    case: xr.Dataset,
    damage: Mapping[str, float],
    *,
    instruments: Mapping[str, Instrument] | None = None,
    market: str = "poolco",
    extend: Extension | None = None,
    start: Mapping[str, float] | None = None,
    time_limit: float | None = None,
    workers: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Let zones set their own rates against each other, each for its own welfare.

    The result is like that of `solve`, with the first dimension ``equilibrium``, and with ``rate``,
    ``payoff`` and ``regret`` on ``player``. Its status is ``"equilibrium"`` only if every regret
    is 0. There may be other equilibria, even where it is ``"no equilibrium found"``.

    Parameters
    ----------
    damage
        By zone that plays: what a tonne costs it, wherever it is emitted, in €/t.
    instruments
        By player: a `Tax` or a `Subsidy` on its own plants, without a rate. By default, its tax.
    start
        A rate for each player. By default they start from 0, and again from high rates.
    case, market, extend, time_limit, workers, progress
        As for `solve`.
    """
    request = build_game(case, damage, instruments, market, extend=extend, time_limit=time_limit)
    if start is not None:
        start = by_player("start", start, damage)
        pairs = zip(request.players, request.charges.upper, strict=True)
        rates = np.array([check_number(f"The start of {k}", start.get(k), x) for k, x in pairs])
    return running.nash(request, None if start is None else rates, workers, progress)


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
    from trilevel.market.model.data import model_data

    check_choice("market", market, MARKETS)
    data = model_data(Market(check_case(case), market))
    return build_model(data, check_number("tax", tax))[0]


def _taxes_by_period(tax: Any, case: Any) -> tuple[Tax, ...]:
    """From a dict, a series or an array on `period`, a fixed tax for each period."""
    if isinstance(tax, xr.DataArray) and tax.dims in (("period",), ("year",)):
        tax = tax.to_series()
    if not is_keyed(tax) or "period_weight" not in getattr(case, "variables", ()):
        return ()
    given, known = [as_text(x) for x, _ in tax.items()], map(as_text, np.ravel(case["period"]))
    if sorted(given) != sorted(periods := list(known)):
        raise ValueError(
            f"tax names {listing(given) or 'nothing'}. Give one for each of {listing(periods)}."
        )
    rates = (check_number(f"The tax of {name}", rate) for name, rate in tax.items())
    return tuple(Tax(periods=[name], rate=rate) for name, rate in zip(given, rates, strict=True))


def _check_taxes(tax: Any, case: Any) -> NDArray:
    """One tax, without a dimension, or a list of them."""
    if isinstance(tax, str) or not isinstance(tax, Iterable) or getattr(tax, "ndim", 1) == 0:
        return np.array(check_number("tax", tax))
    if isinstance(tax, Mapping) or getattr(tax, "ndim", 1) > 1 or _is_on_the_case(tax, case):
        raise ValueError(
            "tax is keyed by labels, but only a case's periods can each have one. Give a list "
            "of taxes to try in turn, or instruments=[Tax(nodes=[...], rate=...)] for some nodes."
        )
    taxes = np.array([check_number("tax", x) for x in tax])
    if not len(taxes) or len(set(taxes)) < len(taxes):
        raise ValueError("tax is a list that is empty or repeats itself. Give each tax once.")
    return taxes


def _is_on_the_case(tax: Any, case: Any) -> bool:
    """Whether an array or a series runs along one of the case's dimensions, such as its days."""
    if isinstance(tax, xr.DataArray):
        return tax.dims[0] in DIMS
    if not isinstance(tax, pd.Series) or not isinstance(case, xr.Dataset):
        return False
    labels = set(map(str, tax.index))
    is_labelled = any(labels == set(map(str, index)) for index in case.indexes.values())
    return tax.index.name in DIMS or (is_labelled and not isinstance(tax.index, pd.RangeIndex))
