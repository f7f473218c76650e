"""The exact path of a whole market along one instrument, and the answers that are read off it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.market.block import Answer, Block, Lever, Statement, Totals
from trilevel.market.instruments import Charges
from trilevel.path.choice import Choice, choose
from trilevel.path.curve import AFTER, Curve, add, by_halves
from trilevel.path.floor import Filtered, Floor, irreducible
from trilevel.path.team import Team
from trilevel.path.tracing import TOLERANCE, Request, Trace, trace_block
from trilevel.policy import NoOptimum, Policy

TRACEABLE = 60_000
"""Indices in a block beyond which the path is refused: it would take hours, and gigabytes."""
BEYOND = 1e-6
"""How far past its highest rate a path goes, so that a jump right there shows both sides."""
NUDGE = 1e-8
"""The scaled charge that settles ties. Costs closer than this count as equal."""


class ExactPath:
    """Every equilibrium of a market as the instrument `moved` runs over a `span` of rates.

    Of tied equilibria it holds the best under `policy` or, without one, the cleanest.
    """

    def __init__(
        self,
        statement: Statement,
        charges: Charges,
        moved: int | None,
        team: Team,
        policy: Policy | None = None,
        span: tuple[float, float] | None = None,
        with_events: bool = False,
    ) -> None:
        if statement.largest > TRACEABLE:
            raise ValueError(
                f"One block of this market has {statement.largest:,} variables and rows, and the "
                f"path's limit is {TRACEABLE:,}. The search has none, but needs the uniform tax as "
                "the one instrument to choose, no floor and no projects. Or shorten the case."
            )
        self.statement, self.charges, self.moved, self.team = statement, charges, moved, team
        self.market = statement.market
        self.lever = lever = charges.lever(self.market, moved)
        self.span = span or (0.0, 0.0 if moved is None else charges.upper[moved])
        self.lowest, self.highest = (rate / lever.unit for rate in self.span)
        harm = lever.emissions
        if policy and policy.damage is not None:  # to welfare, a fixed charge is no cost
            harm = policy.damage / self.market.scale.tax * harm - lever.fixed
        self.nudge = NUDGE * _direction(harm)
        if np.allclose(_direction(harm), _direction(lever.moving), rtol=0, atol=1e-12):
            self.nudge *= 0  # the path itself passes through all the ties that matter
        beyond = self.highest + BEYOND * max(self.highest, 1)
        request = Request(lever, self.nudge, self.lowest, beyond, with_events)
        self.traces = team.map(partial(trace_block, request), statement.blocks, "Tracing the path")
        self.residual = max(trace.residual for trace in self.traces)

    @cached_property
    def curve(self) -> Curve:
        """The scaled totals."""
        return self._total([trace.curve for trace in self.traces])

    def floored(self, share: float | None) -> Curve:
        """The same, with NaN wherever no equilibrium has a renewable `share` everywhere."""
        return self._total(self._filtered(self._floor(share))) if share else self.curve

    def at(self, rates: Any, sides: Any = AFTER, share: float | None = None) -> Answer:
        """The equilibria at some rates, in the instrument's own units."""
        rates, floor = np.atleast_1d(rates), self._floor(share) if share else None
        work = partial(_read, self.lever, self.nudge, floor, rates / self.lever.unit, sides)
        found = self.team.map(work, self._pairs(), "Reading the path")
        u, residuals = zip(*found, strict=True)
        attrs = {"residual": max(self.residual, *residuals)}
        return Answer(self.statement, np.hstack(u), self.charges.at(self.moved, rates), attrs)

    def optimum(self, policy: Policy) -> Answer:
        """The best rate with its equilibrium."""
        curve = self.floored(policy.min_renewable_share)
        choice = choose(curve, policy, self.market.scale, self.highest)
        if choice is None:
            raise NoOptimum("infeasible", self._obstacle(policy))
        return self.take(choice, curve, policy)

    def take(self, choice: Choice, curve: Curve, policy: Policy) -> Answer:
        """The equilibrium at a point of a curve, with the totals that it must turn out to have."""
        rate = min(choice.rate * self.lever.unit, self.span[1])
        answer = self.at(rate, choice.side, policy.min_renewable_share)
        answer.attrs["promised"] = Totals(*curve.at(np.array([choice.rate])).sides[0, choice.side])
        return answer

    def _total(self, curves: list[Curve]) -> Curve:
        curve = by_halves(add, curves)
        if cost := self.market.building_cost / Totals(*self.market.scale.totals).surplus:
            costs = np.array(Totals(0, 0, surplus=cost, payments=0, rent=cost))
            curve = Curve(curve.rate, curve.sides - costs, curve.pieces - [[1], [0], [0]] * costs)
        return curve

    def _floor(self, share: float) -> Floor:
        if self.nudge.any():
            raise ValueError(
                "The path holds min_renewable_share only if the uniform tax is the one instrument "
                "to choose, and under a damage only without fixed ones. Use method='mpec'."
            )
        return Floor.of(self.market, share)

    def _pairs(self, blocks: Sequence[int] | None = None) -> list:
        pairs = list(zip(self.statement.blocks, self.traces, strict=True))
        return pairs if blocks is None else [pairs[k] for k in blocks]

    def _filtered(self, floor: Floor, blocks: Sequence[int] | None = None) -> list[Curve]:
        work = partial(_filter, floor, self.lever)
        return self.team.map(work, self._pairs(blocks), "Applying the floor")

    def _obstacle(self, policy: Policy) -> str:
        """Say what leaves no rate: the cap alone, or the floor at a few nodes and times."""
        market, share = self.market, policy.min_renewable_share or 0.0
        rates, remedy = self.charges.wording()
        cap = f"holds emissions to {policy.emission_cap or 0:g} t/h"

        def fails(restricted: dict[int, Curve]) -> bool:
            curves = [restricted.get(k, trace.curve) for k, trace in enumerate(self.traces)]
            return choose(self._total(curves), policy, market.scale, self.highest) is None

        if fails({}):
            return f"{rates} {cap}. Raise the cap{remedy}."
        floor, capped = self._floor(share), policy
        floored = dict(enumerate(self._filtered(floor)))
        policy = replace(policy, weight=1, damage=None, emission_cap=None)
        if not fails(floored):  # the floor fails only together with the cap
            policy = capped

        def fails_at(places: list[tuple[int, int]]) -> bool:
            blocks, only = sorted({k for k, _ in places}), [place for _, place in places]
            curves = self._filtered(floor._replace(only=only), blocks)
            return fails(dict(zip(blocks, curves, strict=True)))

        blocks = irreducible(list(floored), lambda some: fails({k: floored[k] for k in some}))
        at_risk = [
            (k, place) for k in blocks for place in floor.rows(self.statement.blocks[k]())[0]
        ]
        where = " and ".join(
            f"at node {market.field('node')[place % floor.nodes]} "
            f"on day {market.when(place // floor.nodes)}"
            for _, place in irreducible(at_risk, fails_at)
        )
        also = "" if policy.emission_cap is None else f", and {cap}"
        return (
            f"{rates} gives a renewable share of {share:g} {where}{also}. "
            f"Lower min_renewable_share{remedy}."
        )


def _direction(values: NDArray) -> NDArray:
    return values / (np.abs(values).max(initial=0) or 1)


def _filter(floor: Floor, lever: Lever, pair: tuple[Callable[[], Block], Trace]) -> Curve:
    return Filtered(floor, lever, pair[0](), pair[1]).curve()


def _read(
    lever: Lever,
    nudge: NDArray,
    floor: Floor | None,
    rates: NDArray,
    sides: Any,
    pair: tuple[Callable[[], Block], Trace],
) -> tuple[NDArray, float]:
    """One block's solutions at some rates, certified."""
    block, trace = pair[0](), pair[1]
    lcp = block.lcp(lever)
    u = trace.solutions(block.nudged(lcp, nudge), rates, sides)
    if floor:  # one that slips here by rounding is left to the result's own check
        mended = Filtered(floor, lever, block, trace).mend(u[0], rates[0], sides)
        u = u if mended is None else mended[None]
    return u, lcp.certified(rates, u, TOLERANCE)
