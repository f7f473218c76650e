"""What every method works on: a part of the market that can be solved alone, as an `LCP`.

Its u holds quantities and multipliers, and its t is an instrument's rate, in the units of
`Market.scale`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.lcp.problem import LCP
from trilevel.lcp.ties import ZERO, best_tie
from trilevel.market.parameters import Market, Scale, Totals
from trilevel.policy import Policy

REMEDY = (
    "Look for values in the case that differ by many powers of ten, such as a reactance or a "
    "slope near zero, or try another method."
)


class ParametricCost(NamedTuple):
    """What the regulator does to each unit: it adds fixed + t × moving to its cost.

    The arrays are on (period, unit).
    """

    fixed: NDArray
    moving: NDArray
    emissions: NDArray
    unit: float
    """The instrument's rate, in its own units, at t = 1."""

    def harm(self, policy: Policy | None, scale: Scale) -> NDArray:
        """What the regulator wants less of, among outputs that tie for the firms."""
        if policy and policy.damage is not None:  # to welfare, a fixed charge is no cost
            return policy.damage / scale.tax * self.emissions - self.fixed
        return self.emissions


class Block(NamedTuple):
    """The market's optimality conditions before any charge, and how to read their solution."""

    M: Any
    q: NDArray
    lower: NDArray
    upper: NDArray
    # by index
    is_quantity: NDArray
    weight: NDArray  # of its step, by which the objective was divided
    supply: NDArray  # its part in total production
    toll: NDArray  # a multiplier's part in the congestion rent
    is_flow: NDArray  # the rest of that rent is what these gain at their limits
    is_demand: NDArray  # consumption, or the multiplier of its lower bound
    is_waste: NDArray  # what could be kept as a stock instead
    is_stock: NDArray
    unit: NDArray  # whose output it is, or −1
    step: NDArray
    period: NDArray
    share: NDArray  # that output's weight, relative to `weight`; negative for what a store takes
    market_power: Any
    """G, such that the firms act as if ½ ‖G u‖² were a cost."""
    constant: float
    """The surplus at u = 0."""
    omitted: Callable[[NDArray], NDArray] | None = None
    """(point, row): the slack of rows that were left out, since they seldom bind."""

    def on_output(self, by_unit: NDArray) -> NDArray:
        """A value for each MW of each (period, unit), as a term of q."""
        return self.share * by_unit[self.period, self.unit] if by_unit.size else 0 * self.share

    def lcp(self, charge: ParametricCost) -> LCP:
        """The conditions under the regulator's charges."""
        q, d = self.q + self.on_output(charge.fixed), self.on_output(charge.moving)
        return LCP(self.M, q, d, self.lower, self.upper)

    def with_tie_break(self, lcp: LCP, tie_break: NDArray) -> LCP:
        """Its conditions with a further charge on each unit, if there is any."""
        return lcp._replace(q=lcp.q + self.on_output(tie_break)) if tie_break.any() else lcp

    def settled(self, lcp: LCP, t: float, u: NDArray) -> NDArray:
        """Of the solutions that tie with u: the lowest prices, and waste as late as can be."""
        if (u[self.is_waste] > 100 * ZERO).any():
            u = best_tie(lcp, t, u, self.is_waste | self.is_stock, -1.0 * self.is_stock)
        # Where nobody buys, any price up to the cost of the next MWh would clear the market.
        is_multiplier = self.is_demand & ~self.is_quantity
        buys_nothing = self.is_demand & self.is_quantity & (u < lcp.lower + 100 * ZERO)
        if buys_nothing.any() or (u[is_multiplier] > ZERO).any():
            excess = lcp.M.T @ (1.0 * buys_nothing) + is_multiplier
            u = best_tie(lcp, t, u, ~self.is_quantity, excess)
        return u

    def totals(
        self, charge: ParametricCost, t: NDArray, u: NDArray, F: NDArray
    ) -> tuple[NDArray, NDArray]:
        """`Totals` at each point, and their bulges on the line from each point to the next.

        A share θ along that line, a total lies θ(1 − θ) × its bulge above the chord.
        """
        fixed, d = self.on_output(charge.fixed), self.on_output(charge.moving)
        linear = [self.on_output(charge.emissions), self.q * self.is_quantity, self.q, fixed, d]
        sums = (np.array([self.supply, self.toll, *linear]) * self.weight) @ u.T
        production, toll, emissions, cost, q, fixed, base = sums
        payments, gains, power = fixed + t * base, u * F, (self.market_power @ u.T).T
        # u'M u is the curvature of demand, of costs and of market power, and F holds it already.
        curvature = gains @ self.weight - q - payments - (power * power).sum(1)
        surplus = self.constant - cost - curvature / 2
        rent = toll - gains @ (self.weight * self.is_flow)

        bulges = np.zeros((len(u) - 1, len(Totals._fields)))
        bulge, power = Totals.of(bulges), power[1:] - power[:-1]
        bulge.payments[:] = (t[:-1] - t[1:]) * (base[1:] - base[:-1])
        # Along a path Δu'M Δu = −Δt Δ(d'u), since each index either stays or gains nothing.
        bulge.surplus[:] = (bulge.payments - (power * power).sum(1)) / 2
        return np.array([production, emissions, surplus, payments, rent]).T, bulges


def as_given(block: Block) -> Block:
    """Stands for the call that makes a block, where it is made already."""
    return block


class Equilibria(NamedTuple):
    """Equilibria in the case's own units. Each array starts with the axis `point`."""

    # (point, step, ...)
    output: NDArray  # unit: z
    consumption: NDArray  # node: c
    price: NDArray  # node
    fee: NDArray  # node: w
    flow: NDArray  # line
    line_price: NDArray  # line: φ⁺ − φ⁻
    link_flow: NDArray  # link
    markup: NDArray  # firm, node
    # in €/h, weighted over time
    consumer_surplus: NDArray  # node
    earnings: NDArray  # firm, node: profit before taxes and subsidies
    congestion_rent: NDArray
    rule_rent: NDArray
    by_period: NDArray  # those four, period. What belongs to no period is shared by weight
    named: list[xr.DataArray]
    """Whatever else the model reports."""


class MarketLCP(Protocol):
    """The market in blocks: from the linopy model, or from the closed form."""

    market: Market
    blocks: list[partial[Block]]
    """Each call makes a block, and is light enough to send to another process."""
    largest: int
    """The size of the largest block."""
    size: int
    """Of all blocks together."""

    def including(self, rows: NDArray) -> "MarketLCP":
        """The same market, with some of the rows that its blocks omit."""

    def read(self, u: NDArray) -> Equilibria:
        """Read points (point, index), in which the blocks' solutions follow each other."""

    def twins(self) -> tuple[NDArray, NDArray, NDArray]:
        """(step, unit): a number shared by interchangeable outputs, and their limits."""

    def describe(self, block: int, index: int) -> tuple[str, str, str]:
        """What an index stands for, the name of its limit, and when, as in `step_names`."""


class Answer(NamedTuple):
    """What a method found: certified solutions, and what it has to say of them."""

    conditions: MarketLCP
    u: NDArray  # (point, index)
    rates: NDArray  # (point, instrument)
    attrs: dict[str, Any]

    def points(self) -> list["Answer"]:
        """One answer for each point."""
        pairs = zip(self.u[:, None], self.rates[:, None], strict=True)
        return [Answer(self.conditions, u, rates, self.attrs) for u, rates in pairs]


class RowsBind(Exception):
    """Some omitted rows bind after all. Its argument lists the rows, the tightest first."""
