"""The exact path of a whole market along one instrument, and the answers that are read off it."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.lcp import kernel
from trilevel.lcp.curve import AFTER, Curve, add, by_halves, locate
from trilevel.lcp.problem import LCP
from trilevel.lcp.ties import ZERO, best_tie
from trilevel.market import closed
from trilevel.market.block import Answer, Block, MarketLCP, ParametricCost, RowsBind
from trilevel.market.instruments import Charges
from trilevel.market.parameters import Market, Totals, zones_of
from trilevel.methods.choice import Choice, choose, out_of_reach
from trilevel.methods.conflict import explained
from trilevel.methods.floor import Filtered, Floor, irreducible
from trilevel.methods.frontier import build_frontier, events_of
from trilevel.methods.tracing import TOLERANCE, Budget, Trace, Tracing, trace_block
from trilevel.policy import Policy
from trilevel.workers import Workers

TRACEABLE = 60_000
"""Indices in a block beyond which the path is refused: it would take hours, and gigabytes."""
BEYOND = 1e-6
"""How far past its highest rate a path goes, so that a jump right there shows both sides."""
TIE_BREAK = 1e-8
"""The scaled charge that settles ties. Costs closer than this count as equal."""


def market_lcp(market: Market) -> MarketLCP:
    """The closed form where it applies, and otherwise the linopy model."""
    if closed.applies(market):
        return closed.ClosedForm(market)
    from trilevel.market.kkt import KKTSystem  # loading linopy takes longer than a small solve

    return KKTSystem(market)


class ExactPath:
    """Every equilibrium of a market as one instrument runs over a `span` of rates.

    Of ties it holds the best under `policy`, or else the cleanest; `by_zone` uses `_settle_ties`.
    """

    def __init__(
        self,
        conditions: MarketLCP,
        charges: Charges,
        workers: Workers,
        policy: Policy | None = None,
        span: tuple[float, float] | None = None,
        with_events: bool = True,
        budget: Budget | None = None,
        by_zone: bool = False,
    ) -> None:
        if why := too_large(conditions):
            raise ValueError(f"{why}.")
        self.conditions, self.market, self.charges = conditions, conditions.market, charges
        self.workers, self.policy, self.budget = workers, policy, budget or Budget()
        self.charge, self.tie_break = cost_and_tie_break(self.market, charges, policy)
        self.ties = None  # by unit: the cleanest run first, and then the first zone by name
        if by_zone:  # its charge only saves work, and is too small to move a jump past a reply
            zones, rank = np.unique(zones_of(self.market.case), return_inverse=True)
            firm = self.market.firm / self.market.case.sizes["firm"]  # two could swap their zones
            order = np.sqrt(rank[self.market.node] / len(zones) * (1 + firm / len(zones)))
            order = np.broadcast_to(order, self.charge.emissions.shape)
            self.ties = 1e4 * self.charge.emissions + order
            self.tie_break = (0 if span else ZERO / 5) * order
        self.span = span or (0.0, 0.0 if charges.moved is None else charges.upper[charges.moved])
        self.lowest, self.highest = (rate / self.charge.unit for rate in self.span)
        beyond = self.highest + BEYOND * max(self.highest, 1)
        with_events &= not (policy or span)  # only a frontier tells them
        task = Tracing(self.charge, self.tie_break, self.lowest, beyond, with_events, self.budget)
        self.traces = self._trace(task)
        self.pairs = list(zip(self.conditions.blocks, self.traces, strict=True))
        self.residual = max(trace.residual for trace in self.traces)

    def _trace(self, tracing: Tracing) -> list[Trace]:
        while True:
            try:
                with explained(self.conditions):
                    work = partial(trace_block, tracing)
                    return self.workers.map(work, self.conditions.blocks, "Tracing the path")
            except RowsBind as error:
                self.conditions = self.conditions.including(error.args[0])

    @cached_property
    def curve(self) -> Curve:
        """The scaled totals."""
        return self._total([trace.curve for trace in self.traces])

    def floored(self, share: float | None) -> Curve:
        """The same, with NaN wherever no equilibrium has a renewable `share` everywhere."""
        return self._total(self._filtered(share)) if share else self.curve

    def at(self, rates: Any, sides: Any = AFTER) -> list[Answer]:
        """The equilibria at some rates, in the instrument's own units."""
        rates, share = np.atleast_1d(rates), self.policy and self.policy.min_renewable_share
        floor = Floor.of(self.market, share) if share else None
        t = rates / self.charge.unit
        work = partial(_read, self.charge, self.tie_break, self.ties, floor, t, sides)
        with explained(self.conditions):
            u, residuals = zip(*self.workers.map(work, self.pairs, "Reading the path"), strict=True)
        attrs = {"residual": max(self.residual, *residuals)}
        return [Answer(self.conditions, np.hstack(u), self.charges.at(rates), attrs)]

    def optimum(self) -> Answer:
        """The best rate with its equilibrium."""
        policy = cast(Policy, self.policy)
        curve = self.floored(policy.min_renewable_share)
        if choice := self.choose(curve, policy):
            return self.take(choice, curve)
        raise out_of_reach(self.charges, policy, self._allows, self._where_it_fails)

    def frontier(self, zone: Curve | None = None) -> xr.Dataset:
        """The table of breakpoints, with a zone's surplus if that is given."""
        events = events_of(self.conditions, self.traces, self.curve.rate)
        table, _ = build_frontier(self.market, self.charges, self.curve, events, zone)
        return table.assign_attrs(residual=self.residual)

    def choose(self, curve: Curve, policy: Policy) -> Choice | None:
        """The best point of a curve within the span, if any is allowed."""
        return choose(curve, policy, self.market.scale, self.highest)

    def take(self, choice: Choice, curve: Curve) -> Answer:
        """The equilibrium at a point of a curve, with the totals that it must turn out to have."""
        (answer,) = self.at(min(choice.rate * self.charge.unit, self.span[1]), choice.side)
        answer.attrs["promised"] = Totals(*curve.at(np.array([choice.rate])).sides[0, choice.side])
        return answer

    def _total(self, curves: list[Curve]) -> Curve:
        curve = by_halves(add, curves)
        if cost := self.market.building_cost / self.market.scale.totals.surplus:
            costs = np.array(Totals(0, 0, surplus=cost, payments=0, rent=cost))
            curve = Curve(curve.rate, curve.sides - costs, curve.pieces - [[1], [0], [0]] * costs)
        return curve

    def _filtered(self, share: float, blocks: Any = None, places: Any = None) -> list[Curve]:
        """The curves of some blocks under the floor at some places; by default, all."""
        work = partial(_filter, Floor.of(self.market, share, places), self.charge, self.budget)
        pairs = self.pairs if blocks is None else [self.pairs[k] for k in blocks]
        return self.workers.map(work, pairs, "Applying the floor")

    def _allows(self, policy: Policy) -> bool:
        return self.choose(self.floored(policy.min_renewable_share), policy) is not None

    def _where_it_fails(self, policy: Policy) -> str:
        """A few nodes and times at which the floor alone would leave no rate."""
        if not (share := policy.min_renewable_share):
            return ""
        market, floor, floored = self.market, Floor.of(self.market, share), self._filtered(share)
        policy = Policy(weight=0) if policy.emission_cap is None else policy

        def fails(restricted: dict[int, Curve]) -> bool:
            curves = [restricted.get(k, trace.curve) for k, trace in enumerate(self.traces)]
            return self.choose(self._total(curves), policy) is None

        def fails_at(places: list[tuple[int, int]]) -> bool:
            blocks, only = sorted({k for k, _ in places}), [place for _, place in places]
            return fails(dict(zip(blocks, self._filtered(share, blocks, only), strict=True)))

        blocks = irreducible(range(len(floored)), lambda some: fails({k: floored[k] for k in some}))
        at_risk = [(k, place) for k in blocks for place in floor.rows(self.pairs[k][0]())[0]]
        return " and".join(
            f" at node {market.field('node')[place % floor.nodes]}"
            f" on day {market.step_names[place // floor.nodes]}"
            for _, place in irreducible(at_risk, fails_at)
        )


def too_large(conditions: MarketLCP) -> str:
    """Why the path refuses a market for its size, or else nothing."""
    if conditions.largest <= TRACEABLE:
        return ""
    return (
        f"One block of this market has {conditions.largest:,} variables and rows, and the path's "
        f"limit is {TRACEABLE:,}. The search has none, but chooses only the uniform tax, with no "
        "floor, no projects, and under a damage no fixed instruments. Or shorten the case"
    )


def cost_and_tie_break(
    market: Market, charges: Charges, policy: Policy | None
) -> tuple[ParametricCost, NDArray]:
    """What the path follows, and a tiny charge on each unit if that leaves ties to settle."""
    charge = charges.parametric_cost(market, charges.moved)
    harm = _direction(charge.harm(policy, market.scale))
    if charges.moved is None:  # with no rate to move, the path can start along the harm itself
        charge = charge._replace(moving=harm)
    passes_all_ties = np.allclose(harm, _direction(charge.moving), rtol=0, atol=1e-12)
    return charge, harm * (0 if passes_all_ties else TIE_BREAK)


def _direction(values: NDArray) -> NDArray:
    return values / (np.abs(values).max(initial=0) or 1)


def _filter(
    floor: Floor, charge: ParametricCost, budget: Budget, pair: tuple[Callable[[], Block], Trace]
) -> Curve:
    return Filtered(floor, charge, pair[0](), pair[1]).curve(budget)


def _read(
    charge: ParametricCost,
    tie_break: NDArray,
    ties: NDArray | None,
    floor: Floor | None,
    rates: NDArray,
    sides: Any,
    pair: tuple[Callable[[], Block], Trace],
) -> tuple[NDArray, float]:
    """One block's solutions at some rates, certified."""
    block, trace = pair[0](), pair[1]
    lcp = block.lcp(charge)
    u = trace.solutions(block.with_tie_break(lcp, tie_break), rates, sides)
    if floor:  # one that slips here by rounding is left to the result's own check
        mended = Filtered(floor, charge, block, trace).mend(u[0], rates[0], sides)
        u = u if mended is None else mended[None]
    u = u if ties is None else _settle_ties(block, trace, lcp, ties, rates, u)
    if (block.is_demand | block.is_waste).any():
        u = np.array([block.settled(lcp, t, point) for t, point in zip(rates, u, strict=True)])
    return u, lcp.certified(rates, u, TOLERANCE)


def _settle_ties(
    block: Block, trace: Trace, lcp: LCP, costs: NDArray, rates: NDArray, u: NDArray
) -> NDArray:
    """Ties can split welfare differently among zones. Take the least `costs` and line prices."""
    is_free = np.abs(lcp.gradient(rates, u)) <= ZERO / 3
    is_low, is_high = u <= lcp.lower + ZERO, u >= lcp.upper - ZERO
    weight = np.sqrt(np.linspace(1, 2, len(lcp.q)))  # so that lines in a row do not tie again
    segments, output = locate(trace.curve.rate, rates)[0], block.on_output(costs)
    is_new = np.diff(np.c_[is_free, is_low, is_high], axis=0).any(1) | (np.diff(segments) != 0)
    for alike in np.split(np.arange(len(u)), is_new.nonzero()[0] + 1):
        k = alike[0]
        at_limit = block.is_flow * (1.0 * is_high[k] - is_low[k])
        prices = weight * (block.toll > 0) - lcp.M.T @ (weight * at_limit)
        # A point is the least if it moves smoothly once these costs are added to its own. Mostly
        # the path's basis shows that, which saves two linear programmes.
        room = np.where(is_free[k] & ~np.array([is_low[k], is_high[k]]), [[-np.inf], [np.inf]], 0)
        moves = LCP(lcp.M, 0 * weight, np.where(block.is_quantity, output, prices), *room)
        is_basic = is_free[k] & (trace.roles.on(segments[k]) == kernel.BASIC)
        roles = np.where(is_basic, kernel.BASIC, kernel.PARKED)
        with suppress(ArithmeticError):
            if moves.residual(1.0, kernel.recover(moves, roles, moves.q)[1]) < 1e-5:
                continue
        for k in alike:
            u[k] = best_tie(lcp, rates[k], u[k], block.is_quantity, output)
            u[k] = best_tie(lcp, rates[k], u[k], ~block.is_quantity, prices)
    return u
