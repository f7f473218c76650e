"""Solve a reformulation, and accept only a point that passes the independent check."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.mip import solvers
from trilevel.mip.arrays import MatrixModel, to_matrices
from trilevel.mip.polish import polish
from trilevel.mip.solvers import RawSolution, now
from trilevel.problem import tightening, verification
from trilevel.problem.form import StandardForm
from trilevel.problem.matrices import face, with_floor
from trilevel.problem.reformulations import REFORMULATIONS, decision_columns

GAP = 1e-6
"""The relative distance from the bound within which a point is optimal: the solvers' tolerance."""
CAPS = (1e4, 1e2)
"""Limits on the multiplier t. A larger one comes nearer to a jump, but can drown in the solvers'
tolerance. They serve to find a point, never to prove anything."""
FLOORS = (1e3, 1e5, 1e7)
"""How far the objective may fall, in multiples of the problem's largest limit, at each try."""


class MethodResult(NamedTuple):
    """What a method found. Its point is (x, y, z, p), and has passed the check."""

    status: str
    point: NDArray | None
    bound: float
    version: str
    proven: bool = True
    """Whether the status is proven for the model that was solved."""
    residual: float = math.nan
    prices: NDArray | None = None
    """The multipliers of the middle level's rows."""


class Solver:
    """Solves the formulations of one problem, all within one time limit."""

    def __init__(self, name: str, seconds: float, form: StandardForm) -> None:
        self.name, self.deadline = name, now() + seconds
        limits = np.abs(np.r_[form.top.a, form.middle.a, form.bottom.a, form.lower, form.upper])
        self.size = min(limits[np.isfinite(limits)].max(initial=1), FLOORS[0])

    def minimise(self, matrices: MatrixModel) -> MethodResult:
        """The model's optimum, unchecked. If it is unbounded, the point is a distant one.

        Where a node's linear program is unbounded, SCIP 10.0 can call an unbounded model optimal
        or infeasible. So the objective gets a floor, which is lowered until the optimum lies above
        it, or a face of the model proves to have no end.
        """
        floor = -FLOORS[0] * self.size
        for tries in itertools.count(1):
            status, point, bound, version = self._run(with_floor(matrices, floor))
            on_floor = bound <= 0.999 * floor
            columns = None if point is None else point[:-1]
            found = MethodResult(status, columns, -math.inf if on_floor else bound, version)
            if point is None or status != "optimal" or not on_floor:
                break
            if len(matrices.products):  # no solver proves a non-linear face unbounded
                if tries == len(FLOORS):
                    return found._replace(status="unbounded", proven=False)
                floor = -FLOORS[tries] * self.size
            elif (on_face := self._run(face(matrices, point))).status == "unbounded":
                return found._replace(status="unbounded")
            else:
                floor = 10 * np.fmin(floor, on_face.bound)
        return found

    def _run(self, matrices: MatrixModel) -> RawSolution:
        return solvers.minimise(matrices, self.name, max(0, self.deadline - now()))


def solve(form: StandardForm, method: str, solver: Solver, tighten: bool) -> MethodResult:
    """Solve a weak problem by one of the paper's reformulations."""
    lcp = form.as_lcp()

    def attempt(cap: float | None = None) -> MethodResult:
        if tighten:
            model, columns = tightening.tightened(lcp, method, cap), np.arange(len(lcp.c1))
        else:
            printed = REFORMULATIONS[method](form)
            model, columns = to_matrices(printed), decision_columns(printed, form)
        found = solver.minimise(model)
        if found.point is None:
            return found
        if found.status == "optimal":
            polished = _checked(lcp, found, polish(model, found.point)[columns])
            if not _rejected(polished):
                return polished
        return _checked(lcp, found, found.point[columns])

    # With its products loose the model is a relaxation, so a point that passes is best.
    found = relaxed = attempt()
    for cap in CAPS:
        if tighten and _rejected(found):  # only a limit of solutions, so look for a true one
            found = attempt(cap)
    if _rejected(found):
        raise failure(found.residual)
    if found is relaxed:
        return found
    reached = found.status == "time_limit" or attains(found.bound, relaxed.bound)
    return found._replace(bound=relaxed.bound, proven=reached)


def attains(objective: float, bound: float) -> bool:
    """Whether an objective is at its bound, as far as a solver can tell."""
    return bool(objective - bound <= GAP * (1 + abs(objective)))


def failure(residual: float) -> ArithmeticError:
    """The error for a point that a solver accepts, and the check does not."""
    return ArithmeticError(
        f"The solver's answer misses the problem's conditions by {residual:.1e}. Try the other "
        "solver, leave `tighten` on, or remove limits that are far looser than the others."
    )


def _rejected(outcome: MethodResult) -> bool:
    return outcome.status == "optimal" and outcome.point is None


def _checked(lcp: StandardForm, found: MethodResult, point: NDArray) -> MethodResult:
    """The same result, with this point only if it solves the lower levels."""
    point = lcp.decisions(point)
    regret, prices = verification.regret(lcp, point)
    residual = max(regret, verification.violation(lcp, point))
    passed = residual <= verification.TOLERANCE
    if found.status == "unbounded":
        # The loose model adds only limits of solutions, unless x enters the middle level's costs.
        fixed_costs = not (lcp.d2.slope.any() or lcp.e2.slope.any())
        return found._replace(point=None, proven=found.proven and (passed or fixed_costs))
    return found._replace(point=point if passed else None, residual=residual, prices=prices)
