"""Where an LCP has many solutions they form a polyhedron, so an LP picks the one that is wanted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trilevel.lcp.problem import LCP

ZERO = 1e-10
"""A margin, multiplier or shortfall this small is none."""


def best_tie(lcp: LCP, t: float, u: NDArray, movable: NDArray, cost: NDArray) -> NDArray:
    """Of the solutions that differ from u only in the `movable` indices, the one of least cost."""
    F = lcp.gradient(np.array([t]), u[None])[0]
    noise = max(10 * lcp.residual(t, u), ZERO)
    tied = movable & (np.abs(F) <= noise) & (lcp.lower < lcp.upper)
    if not cost[tied].any():
        return u

    # The unknowns are the moves. Any other index's F may change only as far as its sign allows.
    change = sparse.csr_array(lcp.M[:, tied])
    at_lower, at_upper = ~tied & (u <= lcp.lower + noise), ~tied & (u >= lcp.upper - noise)
    is_touched = np.diff(change.indptr) > 0
    is_held = is_touched & ~at_lower & ~at_upper
    is_signed = is_touched & (at_lower != at_upper)
    sign = np.where(at_lower, 1.0, -1.0)[is_signed]
    signed = -sparse.diags_array(sign) @ change[is_signed], (sign * F[is_signed]).clip(min=0)
    lowest, highest = (bound - u for bound in lcp.without_huge_limits()[-2:])
    bounds = np.c_[lowest.clip(max=0), highest.clip(min=0)][tied]
    lp = minimise(cost[tied], *signed, change[is_held], np.zeros(is_held.sum()), bounds)
    if lp.x is None or lp.fun > -noise:
        return u
    moved = u.copy()
    moved[tied] += lp.x
    return moved if lcp.residual(t, moved) <= 10 * noise else u


def minimise(*problem: Any) -> Any:
    """Solve an LP, given in `linprog`'s terms. The answer's `x` is None if it has no optimum."""
    from scipy.optimize import linprog

    # At so tight a tolerance, each way of running HiGHS now and then stalls, or has no verdict.
    ways = [("highs-ds", False), ("highs-ds", True), ("highs-ipm", False)]
    if (size := len(problem[0])) > 1000:  # and then mostly of rows that presolving removes
        ways[0], ways[1] = ways[1], ways[0]
    limits = {"primal_feasibility_tolerance": ZERO, "maxiter": 10_000 + 5 * size, "time_limit": 60}
    for method, presolve in ways:
        lp = linprog(*problem, method=method, options=limits | {"presolve": presolve})
        if lp.status in (0, 2, 3):  # solved, infeasible or unbounded
            return lp
    raise ArithmeticError(f"A linear programme ended without a verdict: {lp.message}")
