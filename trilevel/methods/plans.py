"""An operator who builds: the regulator sets a rate, the operator picks a plan, the market clears.

On each plan's path the operator's aim is piecewise quadratic in the rate. The upper envelope over
the plans is its answer to every rate, and where plans tie, the regulator picks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.lcp.curve import AFTER, Curve, by_halves
from trilevel.market.block import Answer
from trilevel.market.instruments import Charges
from trilevel.market.parameters import Market, Totals
from trilevel.market.projects import plans_of, with_plan
from trilevel.methods.choice import EQUAL, Choice, out_of_reach
from trilevel.methods.frontier import build_frontier, events_of
from trilevel.methods.path import ExactPath, market_lcp
from trilevel.methods.tracing import Budget
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers

OPERATORS = {"rent": Totals(0, 0, 0, 0, rent=1), "surplus": Totals(0, 0, 1, payments=-1, rent=0)}
"""Each aim, as a sum of totals. Both are net of the projects' cost, and ignore damage."""
TIE = 1e-11
"""Plans whose scaled worth to the operator differs by less are equally good."""


class Planning:
    """The paths of all plans. `policy` and `span` are those of `ExactPath`."""

    def __init__(
        self,
        market: Market,
        charges: Charges,
        workers: Workers,
        operator: str,
        policy: Policy | None,
        span: tuple[float, float] | None,
        budget: Budget,
    ) -> None:
        self.market, self.charges, self.plans = market, charges, plans_of(market.case)
        self.policy, self.aim = cast(Policy, policy), np.array(OPERATORS[operator], float)
        self.unit = charges.parametric_cost(market, charges.moved).unit
        self._trace = partial(_trace, market, charges, policy, span, budget)
        self.paths: dict[int, ExactPath] = {}
        work = partial(_curve_or_reason, partial(self._trace, with_events=False))
        found = workers.map(work, list(self.plans), "Tracing each plan")
        self.curves = {plan: x[0] for plan, x in enumerate(found) if isinstance(x, tuple)}
        if not self.curves:
            raise found[-1]
        self.residual = max(x[1] for x in found if isinstance(x, tuple))
        marked = [_marked(curve, plan) for plan, curve in self.curves.items()]
        self.curve = by_halves(self._upper, marked)  # the envelope

    def path(self, plan: int) -> ExactPath:
        """One plan's path. Only the few that the operator picks are kept."""
        if plan not in self.paths:
            self.paths[plan] = self._trace(self.plans[plan])
        return self.paths[plan]

    def at(self, rates: NDArray, sides: Any = AFTER) -> list[Answer]:
        """At each rate, the equilibrium under the operator's plan: the cheapest of equals."""
        sides = np.broadcast_to(sides, len(rates))
        plans = self.curve.at(rates / self.unit).sides[np.arange(len(rates)), sides, -1]
        changes = np.diff(plans.round()).nonzero()[0] + 1
        runs = zip(*(np.split(x, changes) for x in (plans, rates, sides)), strict=True)
        return [self.path(round(plan[0])).at(*points)[0] for plan, *points in runs]

    def optimum(self) -> Answer:
        """The regulator's best rate, knowing what the operator builds at each."""
        if not (candidates := self._candidates(self.policy)):
            raise out_of_reach(
                self.charges,
                self.policy,
                allows=lambda policy: bool(self._candidates(policy)),
                where=lambda _: " on the grid that the operator then builds",
            )
        most = max(choice.worth for choice, _, _ in candidates)
        equals = [each for each in candidates if each[0].worth >= most - EQUAL]
        choice, curve, path = min(equals, key=lambda each: each[0].rate)
        answer = path.take(choice, curve)
        answer.attrs["residual"] = max(answer.attrs["residual"], self.residual)
        return answer

    def frontier(self) -> xr.Dataset:
        """The totals along the envelope, with the plan at each breakpoint."""
        envelope, names = self.curve, self.market.field("project")
        before, after = envelope.sides[..., -1].round().astype(int).T
        paths = {plan: self.path(plan) for plan in set(after)}
        told = {plan: events_of(x.conditions, x.traces, envelope.rate) for plan, x in paths.items()}
        events = [
            told[new][k]
            if old == new
            else f"builds {', '.join(names[self.plans[new]]) or 'nothing'}"
            for k, (old, new) in enumerate(zip(before, after, strict=True))
        ]
        frontier, plans = build_frontier(self.market, self.charges, envelope, events)
        built = self.plans[plans[:, 0].round().astype(int)]
        frontier["built"] = ("breakpoint", "project"), built, {"units": "true or false"}
        return frontier.assign_coords(project=names).assign_attrs(residual=self.residual)

    def _candidates(self, policy: Policy) -> list[tuple[Choice, Curve, ExactPath]]:
        """For each plan, the best of the allowed rates at which the operator picks it."""
        candidates = []
        for plan, curve in self.curves.items():
            if not np.isnan(self._where_picked(curve).sides).all():
                path = self.path(plan)
                curve = self._where_picked(path.floored(policy.min_renewable_share))
                if choice := path.choose(curve, policy):
                    candidates.append((choice, curve, path))
        return candidates

    def _lead(self, a: Curve, b: Curve) -> tuple[Curve, Curve, NDArray, NDArray]:
        """Both on breakpoints between which neither overtakes; a's lead on sides and on pieces."""
        shown = len(self.aim)
        a = a.refined(b.rate)
        lead = (a.pieces[..., :shown] - b.at(a.rate).pieces[..., :shown]) @ self.aim
        lead[np.abs(lead).max(1) < TIE] = 0
        a = a.refined(a.crossings(lead))
        b, half = b.at(a.rate), np.diff(a.rate, append=a.rate[-1] + 2) / 2
        sides, pieces = (
            (x[..., :shown] - y[..., :shown]) @ self.aim for x, y in zip(a[1:], b[1:], strict=True)
        )
        return a, b, sides, pieces[:, 0] + half * (pieces[:, 1] + half * pieces[:, 2])

    def _upper(self, a: Curve, b: Curve) -> Curve:
        """The better of two curves for the operator, piece by piece. The first wins a tie."""
        a, b, _, lead = self._lead(a, b)
        wins = lead >= -TIE
        pieces = np.where(wins[:, None, None], a.pieces, b.pieces)
        sides = np.where(np.c_[np.append(wins[0], wins[:-1]), wins][..., None], a.sides, b.sides)
        # Drop the loser's breakpoints, or the envelope would collect those of all the plans.
        is_own = np.where(wins, self._is_corner(a), self._is_corner(b))
        kept = is_own | np.append(True, wins[1:] != wins[:-1])
        return Curve(a.rate[kept], sides[kept], pieces[kept])

    @staticmethod
    def _is_corner(curve: Curve) -> NDArray:
        """Whether each breakpoint does more than continue the piece before it."""
        step, (value, slope, bend) = np.diff(curve.rate)[:, None], curve.pieces[:-1].swapaxes(0, 1)
        onward = np.stack([value + step * (slope + step * bend), slope + 2 * step * bend, bend], 1)
        return np.append(True, (np.abs(curve.pieces[1:] - onward) > 1e-13).any((1, 2)))

    def _where_picked(self, curve: Curve) -> Curve:
        """A plan's curve, with NaN wherever the operator has a better plan."""
        curve, _, sides, pieces = self._lead(curve, self.curve)
        curve.sides[~(sides >= -TIE)], curve.pieces[~(pieces >= -TIE)] = np.nan, np.nan
        return curve


def _marked(curve: Curve, plan: int) -> Curve:
    """The curve with its plan's number as one more total."""
    sides, pieces = (np.pad(x, ((0, 0), (0, 0), (0, 1))) for x in (curve.sides, curve.pieces))
    sides[..., -1] = pieces[:, 0, -1] = plan
    return Curve(curve.rate, sides, pieces)


def _trace(
    market: Market,
    charges: Charges,
    policy: Policy | None,
    span: tuple[float, float] | None,
    budget: Budget,
    built: NDArray,
    with_events: bool = True,
) -> ExactPath:
    conditions = market_lcp(with_plan(market, built))
    return ExactPath(conditions, charges, Workers(), policy, span, with_events, budget)


def _curve_or_reason(trace: Callable[[NDArray], ExactPath], built: NDArray) -> Any:
    try:
        path = trace(built)
    except NoOptimum as reason:  # the operator may not pick a plan that leaves demand unserved
        return reason
    return path.curve, path.residual
