"""The methods that hand one single-level model to a solver, and what is made of its verdict."""

from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.faults import quote
from trilevel.lcp import interior
from trilevel.market import closed
from trilevel.market.block import Answer, MarketLCP
from trilevel.market.instruments import Charges, is_uniform
from trilevel.market.kkt import KKTSystem
from trilevel.market.parameters import Market, papers_market
from trilevel.methods import paper, several
from trilevel.methods.conflict import explain
from trilevel.methods.mpec import MPEC
from trilevel.methods.path import TRACEABLE, ExactPath, market_lcp
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers


def by_mpec(
    kkt: KKTSystem,
    conditions: MarketLCP,
    charges: Charges,
    policy: Policy,
    workers: Workers,
    solver: str,
    limit: float | None,
) -> Answer:
    """Solve the MPEC. For several instruments, line searches come before it and after it."""
    started = perf_counter()
    deadline = started + (np.inf if limit is None else limit)
    can_climb = not policy.min_renewable_share and conditions.largest <= TRACEABLE
    climbs = len(charges.free) > 1 and can_climb

    def climb(rates: NDArray, until: float) -> Any:
        return several.climb(conditions, charges, policy, workers, rates, until)

    points = [climb(charges.rates, (started + deadline) / 2)] if climbs else []
    building = perf_counter()
    model = MPEC(kkt, charges, policy)
    built = perf_counter()
    if model.has_ray and policy.weight is not None and not climbs:  # a solver may overlook it
        if not can_climb:
            raise ValueError(
                "The MPEC cannot tell whether the aim improves for ever. Give each instrument an "
                "upper limit, or limit what the firms can build."
            )
        climb(charges.rates, deadline)  # only to learn if the aim is unbounded
    if climbs and limit is not None:
        limit = max(deadline - built, 0)
    answer, report = model.solve(solver, limit)
    if answer:  # the path's points are exact, so they win unless the solver's is truly better
        if climbs:
            points.append(climb(answer.rates[0], deadline))
        points.append((answer, model.merit(answer) - 1e-7))
    best, _ = max(filter(None, points), key=lambda point: point[1], default=(None, None))
    return _reported(best, report | {"build_seconds": built - building}, kkt, charges, policy)


def by_paper(kkt: KKTSystem, charges: Charges, policy: Policy, *settings: Any) -> Answer:
    """Solve one of the paper's models, and certify its point on the market's own matrices."""
    _refuse_idle_consumers(kkt.market, charges)
    point, report = paper.solve(kkt.market, policy, *settings)
    answer = None
    if point:
        tax, quantities = point
        path = ExactPath(kkt, charges, Workers(), span=(tax, tax))
        u = kkt.adopt(path.at(tax)[0].u[0], quantities)[None]
        lcp, t = kkt.whole.lcp(path.charge), np.array([path.lowest])
        residual = lcp.certified(t, u, interior.TOLERANCE)
        answer = Answer(kkt, u, np.array([[tax]]), {"residual": residual})
    return _reported(answer, report, kkt, charges, policy)


def _refuse_idle_consumers(market: Market, charges: Charges) -> None:
    """As printed, the pool's models would have consumers sell once the price passes their curve."""
    if market.consumers_may_sell or market.design == "bilateral":
        return
    with papers_market():
        path = ExactPath(market_lcp(Market(market.case, market.design)), charges, Workers())
    taxes = np.minimum(path.curve.rate * path.charge.unit, path.span[1])
    least = path.conditions.read(path.at(taxes)[0].u).consumption.min(1)  # (tax, node)
    if len(selling := np.argwhere(least < -1e-9 * market.scale.power)):
        at, node = selling[0]
        raise ValueError(
            f"The paper's models let consumers sell, as those of node "
            f"{quote(market.field('node')[node])} would at a tax of {taxes[at]:.4g} €/t. Use "
            "method='path' or 'mpec', which hold consumption at 0 or more."
        )


def _reported(
    answer: Answer | None, report: dict, kkt: KKTSystem, charges: Charges, policy: Policy
) -> Answer:
    """Add a solver's report to its answer, unless its verdict is impossible."""
    status, market = report["status"], kkt.market
    if status in ("infeasible", "unbounded"):
        explain(kkt)
        # Now every rate has an equilibrium. In the paper's market it is bounded, and a high enough
        # tax makes it clean.
        is_plain = not (market.extend or closed.beyond_the_paper(market))
        taxes = [k for k in charges.free if is_uniform(charges.instruments[k])]
        can_clean = is_plain and (charges.upper[taxes] == np.inf).any()
        cap = policy.emission_cap
        may_fail = policy.min_renewable_share or (cap is not None and (cap < 0 or not can_clean))
        if answer or (not may_fail if status == "infeasible" else is_plain):
            raise ArithmeticError(
                f"The solver calls the model {status}, but it has an optimum: rounding errors "
                "misled the solver. Use the tightened model, another solver or the path."
            )
    if answer is None:
        raise NoOptimum(status, None, report)
    answer.attrs.update(report)
    return answer
