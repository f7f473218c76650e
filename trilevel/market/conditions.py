"""The equilibrium conditions, checked from the data of the case. Every answer faces them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trilevel.market.arrays import Dispatch, Market, add_up, priced, times

REMEDY = (
    "Look for values in the case that differ by many powers of ten, such as a reactance or a "
    "slope near zero, or try another method."
)


class _Choice(NamedTuple):
    """A quantity that must be within its limits, and at the one that a gain points to."""

    quantity: NDArray
    gain: NDArray
    lowest: ArrayLike
    highest: ArrayLike


_Gaps = dict[str, NDArray | _Choice]
"""The conditions by name. A plain array must be zero."""


def violations(
    market: Market, at: Dispatch, tax: NDArray | float, period: int | slice = slice(None)
) -> dict[str, float]:
    """The largest scaled violation of each condition: all are 0 exactly at an equilibrium.

    The points of `at` are all the periods at one tax. Or they are the vertices of one `period`'s
    path, at a tax each, and then the straight lines between them are checked too.
    """
    grid, z = market.grid, at.output
    inflow, price = injection(market, at), prices(market, at, period)
    congestion_free = at.fee + priced(at.line_price, grid.ptdf)
    link_gain = at.fee @ grid.link_incidence.T
    gaps: _Gaps = {
        "market clearing": add_up(inflow, grid.island, len(grid.island)),
        "consumption only where there is demand": at.consumption * ~market.has_demand,
        "line limits": _Choice(times(inflow, grid.ptdf.T), at.line_price, *grid.line_limits),
        "link limits": _Choice(at.link_flow, link_gain, *grid.link_limits),
        "wheeling fees": congestion_free - congestion_free[..., grid.island],
    }

    sell = _bilateral_sales if market.bilateral else _pool_sales
    revenue = sell(market, at, price - at.fee, period, gaps) + at.fee[..., market.node]
    cost = market.cost + np.reshape(tax, (-1, 1, 1)) * market.emissions
    if z.shape[1] > 1:
        cost = cost + at.budget_price - np.diff(at.ramp_price, axis=1, append=0)
        rise = np.diff(z, axis=1)
        gaps["ramp limits"] = _Choice(rise, at.ramp_price[:, 1:], -market.ramp, market.ramp)
        gaps["no ramp limit into the first hour"] = at.ramp_price[:, 0]
        gaps["budgets"] = _Choice(z.sum(1, keepdims=True), at.budget_price, -np.inf, market.budget)
    gaps["best output"] = _Choice(z, revenue - cost, 0, market.available[period])
    is_path = not isinstance(period, slice)
    return {name: float(_size(gap, is_path).max(initial=0)) for name, gap in gaps.items()}


def certify(gaps: dict[str, float], tolerance: float, what: str) -> float:
    """Return the largest violation, or raise rather than let a wrong answer through."""
    for name, gap in gaps.items():
        if not gap <= tolerance:
            raise ArithmeticError(
                f"{what} misses the condition '{name}' by {gap:.1e} (limit {tolerance:.0e}), so "
                f"it is not returned. {REMEDY}"
            )
    return max(gaps.values())


def injection(market: Market, at: Dispatch) -> NDArray:
    """What each node puts into the lines."""
    return market.by_node(at.output) + at.link_flow @ market.grid.link_incidence - at.consumption


def prices(market: Market, at: Dispatch, period: int | slice = slice(None)) -> NDArray:
    """α − β c at a node with demand, and elsewhere the hub's price plus the wheeling fee."""
    price = market.intercept[period] - market.slope[period] * at.consumption
    return np.where(market.has_demand, price, (price - at.fee)[..., market.grid.hub] + at.fee)


def _size(gap: NDArray | _Choice, is_path: bool) -> NDArray:
    """How far a condition is missed at each point and, on a path, on the way there."""
    if not isinstance(gap, _Choice):
        return np.abs(gap)
    quantity, gain, lowest, highest = gap
    size = np.abs(quantity - np.minimum(np.maximum(quantity + gain, lowest), highest))
    if is_path:  # a quantity may move along a segment only if it gains nothing at either end
        moved, gain = np.abs(quantity[1:] - quantity[:-1]), np.abs(gain)
        size[1:] += np.minimum(moved, gain[1:] + gain[:-1])
    return size


def _pool_sales(
    market: Market, at: Dispatch, netback: NDArray, period: int | slice, gaps: _Gaps
) -> NDArray:
    """Each unit's marginal revenue at the hub in (C11), once arbitrage (16) has been checked."""
    gaps["no arbitrage"] = netback - netback[..., market.grid.hub]
    home, markets = _home(market), len(market.member)
    account = market.firm * markets + home
    own_output = add_up(at.output, account, len(market.conduct) * markets)[..., account]
    pool_slope = 1 / (market.sensitivity[period] @ market.member.T)[..., home]
    return netback[..., market.node] - market.conduct[market.firm] * pool_slope * own_output


def _bilateral_sales(
    market: Market, at: Dispatch, netback: NDArray, period: int | slice, gaps: _Gaps
) -> NDArray:
    """Each unit's marginal revenue at the hub in (14), once its firm's sales have been checked."""
    slope = market.slope[period][..., None, :]
    marginal = netback[..., None, :] - market.conduct[:, None] * slope * at.sales
    gaps["consumption equals sales"] = at.consumption - at.sales.sum(-2)
    revenue, home = np.zeros(at.output.shape), _home(market)
    for index, nodes in enumerate(market.member > 0):
        buyers, units = nodes & market.has_demand, home == index
        sales, best = at.sales[..., buyers], marginal[..., buyers].max(-1, keepdims=True)
        gain, where = marginal[..., buyers] - best, f"in market {index + 1}"
        gaps[f"best sales {where}"] = _Choice(sales, gain, 0, np.inf)
        gaps[f"firms sell their output {where}"] = sales.sum(-1) - market.by_firm(at.output * units)
        revenue[..., units] = best[..., market.firm[units], 0]
    return revenue


def _home(market: Market) -> NDArray:
    """The market of each unit."""
    return market.member[:, market.node].T.nonzero()[1]
