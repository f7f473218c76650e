"""One solution of a sparse block, by the interior-point solver PIQP."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from trilevel.lcp.problem import LCP

TOLERANCE = 1e-5
"""The largest scaled violation in a solver's answer. At a kink it is about the root of its gap."""
SETTINGS = {
    "eps_abs": 1e-10,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-10,
    "eps_duality_gap_rel": 1e-11,
    "max_iter": 100,  # which is also its time limit
}
STEPS = (0.99, 0.9)
"""Shares of the way to a bound that the solver goes: on its first try, and on a second."""
ADRIFT = 1e-12
"""The mean duality gap of an index from which a solve that did not converge is tried again."""
POLISHED = 50_000
"""Indices up to which a block's solution is polished. Beyond, that costs more than the solve."""


def solve_once(lcp: LCP, is_quantity: NDArray, t: float, tries: int = 1) -> NDArray:
    """The solver's best point, whatever its status: the certificate is the judge."""
    import piqp

    lcp = lcp.without_huge_limits()
    M, u = lcp.M, np.where(lcp.lower == lcp.upper, lcp.lower, 0.0)
    q = lcp.q + t * lcp.d + M @ u  # a fixed variable has no interior, so it is taken out
    x = (is_quantity & (lcp.lower != lcp.upper)).nonzero()[0]
    if not len(x):
        return u
    is_row = ~is_quantity & (lcp.lower != lcp.upper)  # a row without a price is no row
    equal, above = ((is_row & ((lcp.lower < 0) == side)).nonzero()[0] for side in (True, False))
    columns = sparse.csr_matrix(M[:, x])
    solver = piqp.SparseSolver()
    for name, value in SETTINGS.items():
        setattr(solver.settings, name, value)
    objective = columns[x].tocsc(), q[x]
    equalities = columns[equal].tocsc(), -q[equal]
    inequalities = columns[above].tocsc(), -q[above], None
    solver.setup(*objective, *equalities, *inequalities, lcp.lower[x], lcp.upper[x])
    found = []
    for step in STEPS[:tries]:
        solver.settings.tau = step
        # If rounding keeps it just short of its tolerances, it goes on, and may drift far away.
        is_solved = solver.solve() == piqp.PIQP_SOLVED
        u[x], u[equal], u[above] = solver.result.x, -solver.result.y, solver.result.z_l
        point = u.clip(lcp.lower, lcp.upper)
        found.append((lcp.gaps(point, M @ point + lcp.q + t * lcp.d).mean(), point))
        if is_solved or found[-1][0] < ADRIFT:
            break
    return min(found, key=lambda each: each[0])[1]


def polish(lcp: LCP, t: float, u: NDArray) -> NDArray:
    """Put on its bound all that is nearly there, and solve for the rest, if that is any better."""

    def gradient(u: NDArray) -> NDArray:
        return lcp.M @ u + lcp.q + t * lcp.d

    residual = partial(lcp.residual, t)
    found = [u]
    while len(found) <= 4 and residual(found[-1]) > 1e-13:  # beside a kink, a guess may be wrong
        better = np.clip(found[-1] - gradient(found[-1]), lcp.lower, lcp.upper)
        inside = ((better > lcp.lower) & (better < lcp.upper)).nonzero()[0]
        if len(inside) > POLISHED:
            break
        better[inside] = found[-1][inside]
        if len(inside):  # ties make the system singular; a little damping leaves them as they are
            lu = splu((lcp.M[:, inside][inside] + 1e-8 * sparse.eye_array(len(inside))).tocsc())
            for _ in range(3):
                better[inside] -= lu.solve(gradient(better)[inside])
        found.append(better)
    return min(found, key=residual)
