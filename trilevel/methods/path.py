"""The exact path of a whole market along one instrument, and the answers that are read off it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.lcp.curve import AFTER, Curve, add, by_halves
from trilevel.market import closed
from trilevel.market.block import Answer, Block, MarketLCP, ParametricCost, RowsBind
from trilevel.market.instruments import Charges
from trilevel.market.parameters import Market, Totals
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

    Of tied equilibria it holds the best under `policy` or, without one, the cleanest.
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
    ) -> None:
        if why := too_large(conditions):
            raise ValueError(f"{why}.")
        self.conditions, self.charges, self.workers, self.policy = (
            conditions,
            charges,
            workers,
            policy,
        )
        self.market = conditions.market
        self.charge, self.tie_break = cost_and_tie_break(self.market, charges, policy)
        self.span = span or (0.0, 0.0 if charges.moved is None else charges.upper[charges.moved])
        self.lowest, self.highest = (rate / self.charge.unit for rate in self.span)
        beyond = self.highest + BEYOND * max(self.highest, 1)
        with_events &= not (policy or span)  # only a frontier tells them
        tracing = Tracing(
            self.charge, self.tie_break, self.lowest, beyond, with_events, budget or Budget()
        )
        self.traces = self._trace(tracing)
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
        work = partial(_read, self.charge, self.tie_break, floor, rates / self.charge.unit, sides)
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

    def frontier(self) -> xr.Dataset:
        """The table of breakpoints."""
        events = events_of(self.conditions, self.traces, self.curve.rate)
        table, _ = build_frontier(self.market, self.charges, self.curve, events)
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
        work = partial(_filter, Floor.of(self.market, share, places), self.charge)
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


def _filter(floor: Floor, charge: ParametricCost, pair: tuple[Callable[[], Block], Trace]) -> Curve:
    return Filtered(floor, charge, pair[0](), pair[1]).curve()


def _read(
    charge: ParametricCost,
    tie_break: NDArray,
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
    u = np.array([block.settled(lcp, t, point) for t, point in zip(rates, u, strict=True)])
    return u, lcp.certified(rates, u, TOLERANCE)
