"""The methods that hand one single-level model to a solver, and what is made of its verdict."""

from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.lcp import interior
from trilevel.market import closed
from trilevel.market.block import Answer, MarketLCP, certify
from trilevel.market.instruments import Charges, is_uniform
from trilevel.market.kkt import KKTSystem
from trilevel.methods import paper, several
from trilevel.methods.conflict import explain
from trilevel.methods.mpec import MPEC
from trilevel.methods.path import TRACEABLE, ExactPath
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers


def by_mpec(
    program: KKTSystem,
    statement: MarketLCP,
    charges: Charges,
    policy: Policy,
    team: Workers,
    solver: str,
    limit: float | None,
) -> Answer:
    """Solve the MPEC. For several instruments, line searches come before it and after it."""
    started = perf_counter()
    deadline = started + (np.inf if limit is None else limit)
    can_climb = not policy.min_renewable_share and statement.largest <= TRACEABLE
    climbs = len(charges.free) > 1 and can_climb

    def climb(rates: NDArray, until: float) -> Any:
        return several.climb(statement, charges, policy, team, rates, until)

    points = [climb(charges.rates, (started + deadline) / 2)] if climbs else []
    building = perf_counter()
    model = MPEC(program, charges, policy)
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
    team.title, team.total = "Solving the MPEC", 0
    answer, report = model.solve(solver, limit)
    if answer:  # the path's points are exact, so they win unless the solver's is truly better
        points += [climb(answer.rates[0], deadline)] if climbs else []
        points.append((answer, model.merit(answer) - 1e-7))
    best, _ = max(filter(None, points), key=lambda point: point[1], default=(None, None))
    return _reported(best, report | {"build_seconds": built - building}, program, charges, policy)


def by_paper(program: KKTSystem, charges: Charges, policy: Policy, *settings: Any) -> Answer:
    """Solve one of the paper's models, and certify its point on the market's own matrices."""
    point, report = paper.solve(program.market, policy, *settings)
    answer = None
    if point:
        tax, quantities = point
        path = ExactPath(program, charges, Workers(), span=(tax, tax))
        u = program.adopt(path.at(tax)[0].u[0], quantities)[None]
        lcp, t = program.whole.lcp(path.lever), np.array([path.lowest])
        residual = certify(lcp.violations(u, lcp.gradient(t, u)), interior.TOLERANCE)
        answer = Answer(program, u, np.array([[tax]]), {"residual": residual})
    return _reported(answer, report, program, charges, policy)


def _reported(
    answer: Answer | None, report: dict, program: KKTSystem, charges: Charges, policy: Policy
) -> Answer:
    """Add a solver's report to its answer, unless its verdict is impossible."""
    status, market = report["status"], program.market
    if status in ("infeasible", "unbounded"):
        explain(program)
        # Now every rate has an equilibrium. In the paper's market it is bounded, and a high enough
        # tax makes it clean.
        is_plain = not (market.extend or {*closed.other_features(market)} - paper.FEATURES)
        taxes = [k for k in charges.free if is_uniform(charges.instruments[k])]
        can_clean = is_plain and (charges.upper[taxes] == np.inf).any()
        may_fail = policy.min_renewable_share or (policy.emission_cap is not None and not can_clean)
        if answer or (not may_fail if status == "infeasible" else is_plain):
            raise ArithmeticError(
                f"The solver calls the model {status}, but it has an optimum: rounding errors "
                "misled the solver. Use the tightened model, another solver or the path."
            )
    if answer is None:
        raise NoOptimum(status, None, report)
    answer.attrs.update(report)
    return answer
