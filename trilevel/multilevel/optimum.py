"""Solve a reformulation, and accept only a point that passes the independent check."""

import itertools
import math
import time
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.multilevel import reformulations, tightening, verification
from trilevel.multilevel.algebra import SCALAR, Formulation, stack
from trilevel.multilevel.export import SingleLevelModel
from trilevel.multilevel.form import StandardForm
from trilevel.multilevel.solvers import Solution

METHODS = {
    "lcp": (reformulations.lcp, tightening.tighten_lcp),
    "strong-duality": (reformulations.strong_duality, tightening.tighten_strong_duality),
}
CAPS = (1e4, 1e2)
"""Limits on the multiplier, tried in turn. They serve to find a point, never to prove anything."""
GAP = 1e-6
"""The relative distance from the bound within which a point counts as optimal."""


class Outcome(NamedTuple):
    """A solver's answer, with its point (x, y, z) if that passed the check."""

    solution: Solution
    point: NDArray | None = None
    residual: float = math.nan
    proven: bool = True
    """Whether the status is proven for the reformulation."""

    @property
    def rejected(self) -> bool:
        """Whether the solver's optimum failed the check."""
        return self.solution.status == "optimal" and self.point is None


class Search:
    """The solves that one answer takes, within one time limit."""

    def __init__(self, form: StandardForm, method: str, solver: str, seconds: float | None) -> None:
        build, tighten = METHODS[method]
        self.form, self.solver = form, solver
        self.deadline = None if seconds is None else time.perf_counter() + seconds
        self.model = model = build(form)
        self.sizes = SingleLevelModel(model, named=False).sizes()
        self.t = tighten(model)
        if form.middle_is_indifferent:  # then any t serves, and the model is linear
            self.loose = tightening.fix(model, self.t, 1)
        else:
            self.loose = tightening.lift(model, form, self.t)

        # Where a node's linear program is unbounded, SCIP 10.0 can call an unbounded model optimal
        # or infeasible. So minimise the larger of the objective and a movable floor.
        self.objective, model.objective = model.objective, model.vector("cost", free=True)
        model.constrain("cost", SCALAR, model.objective - self.objective)
        data = np.abs(np.r_[form.top.a, form.middle.a, form.bottom.a, form.lower, form.upper])
        self.floor = -1e3 * min(data[np.isfinite(data)].max(initial=1), 1e3)

    def run(self) -> Outcome:
        """Solve with the products loose. That is a relaxation, so a point that passes is best."""
        first = self._solve(self.loose)
        if not first.rejected:
            return first
        # The relaxation's optimum is only a limit of solutions, so look for a true one near it.
        bound = first.solution.bound
        for cap in CAPS:
            if not (second := self._solve(tightening.fix(self.model, self.t, cap))).rejected:
                found = replace(second.solution, bound=bound)
                reached = found.objective - bound <= GAP * (1 + abs(found.objective))
                return second._replace(
                    solution=found, proven=reached or found.status == "time_limit"
                )
        raise ArithmeticError(
            f"The solver's answer misses the problem's conditions by {second.residual:.1e}. "
            "Choose units in which the variables are nearer 1, or try the other solver."
        )

    def _solve(self, loose: list[int]) -> Outcome:
        """Lower the floor until the optimum lies above it, or a face proves to have no end."""
        for tries in itertools.count(1):
            self.model.constrain("floor", SCALAR, self.model.objective - self.floor)
            single = SingleLevelModel(self.model, named=False, loose=loose)
            solution, point = single.run(self.solver, self._time_left())
            if solution.bound <= 0.999 * self.floor:
                solution = replace(solution, bound=-math.inf)
            outcome = Outcome(solution) if point is None else self._check(solution, point)
            if point is None or solution.status != "optimal" or math.isfinite(solution.bound):
                break
            if single.products:  # no solver proves a non-linear face unbounded
                if tries == 3:
                    return Outcome(replace(solution, status="unbounded"), proven=False)
                self.floor *= 100
                continue
            single = SingleLevelModel(self._face(point), named=False, loose=loose)
            face, _ = single.run(self.solver, self._time_left())
            if face.status == "unbounded":
                fixed_costs = not (self.form.d2.slope.any() or self.form.e2.slope.any())
                return Outcome(face, proven=fixed_costs or outcome.point is not None)
            self.floor = 10 * np.fmin(self.floor, face.objective)
        return outcome

    def _face(self, point: NDArray) -> Formulation:
        """The model without its floor, with each complementarity settled as it is at `point`."""
        face = copy(self.model)
        face.conditions, face.constraints = {}, dict(face.constraints)
        del face.constraints["floor"]
        for name, (block, left, right) in self.model.conditions.items():
            binding = block.free | (left.at(point) > right.at(point))
            face.constrain(f"{name} (slack)", block._replace(free=binding), right)
            face.constrain(f"{name} (zero)", block, np.diag(1.0 * ~binding) @ left, equal=True)
        return face

    def _time_left(self) -> float | None:
        return None if self.deadline is None else max(0, self.deadline - time.perf_counter())

    def _check(self, solution: Solution, point: NDArray) -> Outcome:
        model = self.model
        point = np.where(model.integer, point.round(), point)
        x, y = model["x"].at(point), model["y"].at(point)
        z = stack(*(model[name] for name in ("z", "p") if name in model.variables)).at(point)
        residual = verification.residual(self.form.as_lcp(), x, y, z)
        passed = residual <= verification.TOLERANCE
        return Outcome(solution, np.r_[x, y, z[: len(self.form.F)]] if passed else None, residual)
