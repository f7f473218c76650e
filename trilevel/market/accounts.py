"""What an equilibrium adds up to, and who gains from it. All in the units of `Market.scale`."""

import numpy as np
from numpy.typing import NDArray

from trilevel.market.arrays import Dispatch, Market, add_up
from trilevel.market.conditions import prices


def totals(market: Market, at: Dispatch, period: int | slice = slice(None)) -> NDArray:
    """(point, 3): production, emissions, and the area under demand less the cost of production."""
    z, c = at.output, at.consumption
    utility = (market.intercept[period] - market.slope[period] * c / 2) * c
    by_step = [z.sum(-1), z @ market.emissions, utility.sum(-1) - z @ market.cost]
    return np.mean(by_step, axis=-1).T


def bulges(market: Market, at: Dispatch, period: int) -> NDArray:
    """(segment,): a share θ along it, surplus lies θ(1 − θ) × this above the straight line."""
    change = at.consumption[1:] - at.consumption[:-1]
    return (market.slope[period] * change**2).sum((1, 2)) / (2 * change.shape[1])


def incomes(market: Market, at: Dispatch, tax: float) -> dict[str, NDArray]:
    """Who gets the surplus, weighted over the periods."""
    z, netback = at.output, prices(market, at) - at.fee
    profit = market.by_firm((at.fee[..., market.node] - market.cost - tax * market.emissions) * z)
    if market.bilateral:
        profit += (netback[..., None, :] * at.sales).sum(-1)
    else:
        profit += market.by_firm(netback[..., market.node] * z)
    by_step = {
        "consumer_surplus": market.slope * at.consumption**2 / 2,
        "profit": profit,
        "tax_revenue": tax * z @ market.emissions,
        "congestion_rent": (at.fee * (at.consumption - market.by_node(z))).sum(-1),
    }
    return {name: market.weight @ values.mean(1) for name, values in by_step.items()}


def share_ties(market: Market, output: NDArray, keep_renewables_apart: bool) -> NDArray:
    """Split a firm's output at a node among its equal units pro rata to available capacity.

    Any split is an equilibrium. Fixing one keeps results the same from method to method.
    """
    is_free = np.isinf(market.ramp) & np.isinf(market.budget)
    alone = np.where(is_free, -1, np.arange(len(is_free)))
    renewable = market.renewable & keep_renewables_apart
    traits = np.array([market.firm, market.node, market.cost, market.emissions, renewable, alone])
    groups: dict[tuple, int] = {}
    group = np.array([groups.setdefault(tuple(key), len(groups)) for key in traits.T.tolist()], int)
    used, offered = (add_up(x, group, len(groups))[..., group] for x in (output, market.available))
    load_factor = np.divide(used, offered, out=np.zeros(used.shape), where=offered > 0)
    return market.available * load_factor


def floor_rows(market: Market, share: float) -> NDArray:
    """(node, unit): the renewable floor (13d) holds where these rows times output are ≥ 0."""
    return (np.arange(len(market.has_demand))[:, None] == market.node) * (market.renewable - share)
