"""What every method works on: a part of the market that can be solved alone, as a box LCP.

Find lower ≤ u ≤ upper such that F = M u + q + t d is ≥ 0 where u is at `lower`, ≤ 0 where it is
at `upper`, and 0 in between. u holds quantities and multipliers, and t is an instrument's rate.
All of it is in the units of `Market.scale`.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.market.parameters import Market, Totals

REMEDY = (
    "Look for values in the case that differ by many powers of ten, such as a reactance or a "
    "slope near zero, or try another method."
)


class LCP(NamedTuple):
    """The problem above. M is positive semidefinite, and dense or sparse."""

    M: Any
    q: NDArray
    d: NDArray
    lower: NDArray
    upper: NDArray

    def gradient(self, t: NDArray, u: NDArray) -> NDArray:
        """F at the points u (point, index), each with its own t."""
        if isinstance(self.M, np.ndarray):  # most of a large grid's indices never move
            moving = (u != u[0]).any(0)
            product = self.M @ u[0] + (u[:, moving] - u[0, moving]) @ self.M[:, moving].T
        else:
            product = (self.M @ u.T).T
        return product + self.q + t[:, None] * self.d

    def violations(
        self, u: NDArray, F: NDArray, t: Any = 0.0, is_joined: NDArray | None = None
    ) -> NDArray:
        """The certificate: (index,), and all 0 exactly if the points solve the problem.

        Where a point `is_joined` to the one before, the line between them is checked too: an index
        may move along it only if it gains nothing at either end. Rounding grows with a huge `t`.
        """
        size = np.abs(u - np.minimum(np.maximum(u - F, self.lower), self.upper))
        if is_joined is not None:
            move, gain = np.abs(u[1:] - u[:-1]), np.abs(F)
            size[1:] += is_joined[:, None] * np.minimum(move, gain[1:] + gain[:-1])
        return (size / np.maximum(1, np.reshape(t, (-1, 1)) / 100)).max(0)

    def gaps(self, u: NDArray, F: NDArray) -> NDArray:
        """(index,): each one's part in the duality gap of one point."""
        return np.abs(F * np.where(F > 0, u - self.lower, self.upper - u).clip(max=1))

    def certified(self, t: NDArray, u: NDArray, tolerance: float) -> float:
        """The largest violation at the points u, each with its own t. See `certify`."""
        return certify(self.violations(u, self.gradient(t, u), t), tolerance)


class ParametricCost(NamedTuple):
    """What the regulator does to each unit: it adds fixed + t × moving to its cost."""

    fixed: NDArray
    moving: NDArray
    emissions: NDArray
    unit: float
    """The instrument's rate, in its own units, at t = 1."""


class Block(NamedTuple):
    """The market's optimality conditions before any charge, and how to read their solution."""

    M: Any
    q: NDArray
    lower: NDArray
    upper: NDArray
    # by index
    is_quantity: NDArray
    weight: NDArray  # of its period, by which the objective was divided
    supply: NDArray  # its part in total production
    toll: NDArray  # a multiplier's part in the congestion rent
    is_flow: NDArray  # the rest of that rent is what these gain at their limits
    unit: NDArray  # whose output it is, or −1
    step: NDArray
    share: NDArray  # that output's weight, relative to `weight`; 0 for any other index
    market_power: Any
    """G, such that the firms act as if ½ ‖G u‖² were a cost."""
    constant: float
    """The surplus at u = 0."""

    def on_output(self, by_unit: NDArray) -> NDArray:
        """A value for each MW of each unit, as a term of q."""
        return self.share * by_unit[self.unit] if len(by_unit) else 0 * self.share

    def lcp(self, lever: ParametricCost) -> LCP:
        """The conditions under the regulator's charges."""
        q, d = self.q + self.on_output(lever.fixed), self.on_output(lever.moving)
        return LCP(self.M, q, d, self.lower, self.upper)

    def nudged(self, lcp: LCP, nudge: NDArray) -> LCP:
        """Its conditions with a further charge on each unit, if there is any."""
        return lcp._replace(q=lcp.q + self.on_output(nudge)) if nudge.any() else lcp

    def totals(
        self, lever: ParametricCost, t: NDArray, u: NDArray, F: NDArray
    ) -> tuple[NDArray, NDArray]:
        """`Totals` at each point, and their bulges on the line from each point to the next.

        A share θ along that line, a total lies θ(1 − θ) × its bulge above the chord.
        """
        fixed, d = self.on_output(lever.fixed), self.on_output(lever.moving)
        linear = [self.on_output(lever.emissions), self.q * self.is_quantity, self.q, fixed, d]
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


class Outcome(NamedTuple):
    """Equilibria in the case's own units. Each array starts with the axis `point`."""

    # (point, step, ...)
    output: NDArray  # unit: z
    consumption: NDArray  # node: c
    price: NDArray  # node
    fee: NDArray  # node: w
    flow: NDArray  # line
    line_price: NDArray  # line: φ⁺ − φ⁻
    link_flow: NDArray  # link
    # in €/h, weighted over time
    consumer_surplus: NDArray  # node
    earnings: NDArray  # firm, node: profit before taxes and subsidies
    congestion_rent: NDArray
    rule_rent: NDArray
    named: list[xr.DataArray]
    """Whatever else the model reports."""


class MarketLCP(Protocol):
    """The market in blocks: from the linopy model, or from the closed form."""

    market: Market
    blocks: list[partial[Block]]
    """Each call makes a block, and is light enough to send to another process."""
    largest: int
    """The size of the largest block."""

    def read(self, u: NDArray) -> Outcome:
        """Read points (point, index), in which the blocks' solutions follow each other."""

    def twins(self) -> tuple[NDArray, NDArray, NDArray]:
        """(step, unit): a number shared by interchangeable outputs, and their limits."""

    def describe(self, block: int, index: int) -> tuple[str, str, str]:
        """What an index stands for, the name of its limit, and when, as in `step_names`."""


class Answer(NamedTuple):
    """What a method found: certified solutions of a statement, and what it has to say of them."""

    statement: MarketLCP
    u: NDArray  # (point, index)
    rates: NDArray  # (point, instrument)
    attrs: dict[str, Any]

    def points(self) -> list["Answer"]:
        """One answer for each point."""
        pairs = zip(self.u[:, None], self.rates[:, None], strict=True)
        return [Answer(self.statement, u, rates, self.attrs) for u, rates in pairs]


class CertificateError(ArithmeticError):
    """A block's solution was not found, or fails its certificate at an `index`."""

    def __init__(self, problem: str, index: int | None = None, block: int = 0) -> None:
        super().__init__(problem, index, block)

    def worded(self, statement: MarketLCP) -> ArithmeticError:
        """The error that the user gets."""
        problem, index, block = self.args  # the index counts from the start of that block
        what, _, when = statement.describe(block, index or 0)
        where = f" at {what}" * (index is not None) + f" on day {when}" * bool(when)
        return ArithmeticError(f"The solution {problem}{where}, so none is returned. {REMEDY}")


def certify(violations: NDArray, tolerance: float) -> float:
    """Return the largest violation, or raise rather than let a wrong answer through."""
    worst = violations.max(initial=0)
    if not worst <= tolerance:
        problem = f"misses the equilibrium conditions by {worst:.1e} (limit {tolerance:.0e})"
        raise CertificateError(problem, int(violations.argmax()))
    return float(worst)
