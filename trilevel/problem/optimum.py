"""Solve a reformulation, and accept only a point that passes the independent check."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.mip import solvers
from trilevel.mip.solvers import Answer, Matrices
from trilevel.mip.watch import now
from trilevel.problem import export, reformulations, tightening, verification
from trilevel.problem.algebra import Formulation
from trilevel.problem.form import StandardForm

REFORMULATIONS = {"lcp": reformulations.lcp, "strong-duality": reformulations.strong_duality}
GAP = 1e-6
"""The relative distance from the bound within which a point is optimal: the solvers' tolerance."""
CAPS = (1e4, 1e2)
"""Limits on the multiplier t. A larger one comes nearer to a jump, but can drown in the solvers'
tolerance. They serve to find a point, never to prove anything."""
FLOORS = (1e3, 1e5, 1e7)
"""How far the objective may fall, in multiples of the problem's largest limit, at each try."""


class Outcome(NamedTuple):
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
    sizes: Mapping[str, int] = {}


class Solver:
    """Solves the formulations of one problem, all within one time limit."""

    def __init__(self, name: str, seconds: float, form: StandardForm) -> None:
        self.name, self.deadline = name, now() + seconds
        limits = np.abs(np.r_[form.top.a, form.middle.a, form.bottom.a, form.lower, form.upper])
        self.size = min(limits[np.isfinite(limits)].max(initial=1), FLOORS[0])

    def minimise(self, matrices: Matrices) -> Outcome:
        """The model's optimum, unchecked. If it is unbounded, the point is a distant one.

        Where a node's linear program is unbounded, SCIP 10.0 can call an unbounded model optimal
        or infeasible. So the objective gets a floor, which is lowered until the optimum lies above
        it, or a face of the model proves to have no end.
        """
        floor = -FLOORS[0] * self.size
        for tries in itertools.count(1):
            status, point, bound, version = self._run(export.with_floor(matrices, floor))
            on_floor = bound <= 0.999 * floor
            columns = None if point is None else point[:-1]
            found = Outcome(status, columns, -math.inf if on_floor else bound, version)
            if point is None or status != "optimal" or not on_floor:
                break
            if matrices.products:  # no solver proves a non-linear face unbounded
                if tries == len(FLOORS):
                    return found._replace(status="unbounded", proven=False)
                floor = -FLOORS[tries] * self.size
            elif (face := self._run(export.face(matrices, point))).status == "unbounded":
                return found._replace(status="unbounded")
            else:
                floor = 10 * np.fmin(floor, face.bound)
        return found

    def _run(self, matrices: Matrices) -> Answer:
        return solvers.minimise(matrices, self.name, max(0, self.deadline - now()))


def solve(form: StandardForm, method: str, solver: Solver, tighten: bool) -> Outcome:
    """Solve a weak problem by one of the paper's reformulations."""

    def attempt(cap: float | None = None) -> Outcome:
        model = REFORMULATIONS[method](form)
        sizes = model.sizes()
        model, loose = tightening.tightened(model, form, cap) if tighten else (model, [])
        found = solver.minimise(export.to_matrices(model, set(loose)))
        return _checked(form, model, found)._replace(sizes=sizes)

    # With its products loose the model is a relaxation, so a point that passes is best.
    found = relaxed = attempt()
    for cap in CAPS if tighten else ():
        if _rejected(found):  # only a limit of solutions, so look for a true one near it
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


def _rejected(outcome: Outcome) -> bool:
    return outcome.status == "optimal" and outcome.point is None


def _checked(form: StandardForm, model: Formulation, found: Outcome) -> Outcome:
    """The same outcome, with its point only if that solves the lower levels."""
    if found.point is None:
        return found
    point, lcp = model.decisions_at(found.point), form.as_lcp()
    regret, prices = verification.regret(lcp, point)
    residual = max(regret, verification.violation(lcp, point))
    passed = residual <= verification.TOLERANCE
    if found.status == "unbounded":
        # The loose model adds only limits of solutions, unless x enters the middle level's costs.
        fixed_costs = not (form.d2.slope.any() or form.e2.slope.any())
        return found._replace(point=None, proven=found.proven and (passed or fixed_costs))
    return found._replace(point=point if passed else None, residual=residual, prices=prices)
