"""Solve a strong trilevel problem, by cutting off what the middle level would not choose.

Each round solves the top level's problem as if it chose for the middle level, which gives a bound,
and then the middle level's own problem at that x. If the middle level does better there, its reply
extends to one that is affine in x and open to it on a polyhedron. The cut says: x is outside that
polyhedron, or the middle level does at least as well as with that reply. A reply comes from a
basis of a linear program, and those are finitely many.

A cut splits the top level's problem into parts, one beyond each facet and one inside. A part is
solved once, when its bound is the lowest, which is much faster than one model with all the cuts.

Here the form's bottom level is an LCP, and w stands for (y, z).
"""

import heapq
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from trilevel.mip.arrays import MatrixModel
from trilevel.mip.polish import polish
from trilevel.problem.form import Affine, Entries, Products, Rows, StandardForm
from trilevel.problem.matrices import with_products, with_rows
from trilevel.problem.optimum import MethodResult, Solver, attains, failure
from trilevel.problem.tightening import relaxation
from trilevel.problem.verification import TOLERANCE, ZERO, best_step, violation

STRIP = 1e-4
"""How far from a polyhedron x must be to count as outside: 100 times the solvers' tolerance."""


class Cut(NamedTuple):
    """Wherever ``region(x) >= 0``, the middle level could answer with ``reply(x)``."""

    region: Affine
    reply: Affine
    endless: bool
    """Whether `reply` is instead a direction in which it could go without end."""


class Part(NamedTuple):
    """A part of the top level's problem. Parts sort by their bound."""

    bound: float
    number: int
    sides: tuple[tuple[Cut, int], ...] = ()
    """Its cuts, each with the first facet that x is beyond. One past the last means inside."""
    strip: float = STRIP
    answer: MethodResult | None = None


class Round(NamedTuple):
    """The top level's bound and point, and what the middle level would save by leaving it."""

    bound: float
    point: NDArray
    regret: float


def solve(form: StandardForm, solver: Solver) -> tuple[MethodResult, list[Round]]:
    """Return the outcome, and the rounds that led to it."""
    models, numbers = _Models(form, solver), itertools.count(1)
    game, queue = _Game(form, models), [Part(-math.inf, 0)]
    while queue:
        part = heapq.heappop(queue)
        bound, answer = part.bound, part.answer or models.best(part)
        if answer.status == "time_limit":
            bound = min([max(bound, answer.bound), *(other.bound for other in queue)])
            break
        if answer.status == "infeasible":
            continue
        if part.answer is None:  # now it waits its turn with a bound of its own
            heapq.heappush(queue, part._replace(bound=answer.bound, answer=answer))
            continue
        point = models.polished(part)
        verdict = game.judge(point, part)
        if isinstance(verdict, Cut):
            for facet in range(len(verdict.region.constant) + 1):
                heapq.heappush(queue, Part(bound, next(numbers), (*part.sides, (verdict, facet))))
        elif verdict == "accepted":
            bound = np.fmin(bound, models.limit(part))
            break
        elif verdict == "time_limit":
            answer = answer._replace(status=verdict)
            break
        elif part.sides and part.strip < STRIP * np.abs(point).max():
            # The solvers' tolerance is relative, so at large values it reaches across the strip.
            heapq.heappush(queue, part._replace(strip=4 * part.strip, answer=None))
        else:
            raise failure(game.miss)
    else:
        bound = math.nan

    if answer.status == "unbounded" or not game.passed:
        proven = answer.status != "unbounded"
        return MethodResult(answer.status, None, bound, answer.version, proven), game.rounds
    point, residual = min(game.passed[::-1], key=lambda found: round(form.objective(found[0]), 9))
    bound, stopped = np.fmin(bound, form.objective(point)), answer.status == "time_limit"
    proven, prices = stopped or attains(form.objective(point), bound), _prices(form, point)
    status = "time_limit" if stopped else "optimal"
    return MethodResult(status, point, bound, answer.version, proven, residual, prices), game.rounds


class _Game:
    """The rounds so far, their cuts, and the points that passed the check, with their residuals."""

    def __init__(self, form: StandardForm, models: "_Models") -> None:
        self.form, self.models, self.miss = form, models, math.inf
        self.rounds: list[Round] = []
        self.cuts: list[Cut] = []
        self.passed: list[tuple[NDArray, float]] = []

    def judge(self, point: NDArray, part: Part) -> Cut | str:
        """A cut that the part lacks and the point fails; or "accepted", "time_limit" or "stuck"."""
        held = [cut for cut, _ in part.sides]
        for cut in self.cuts:
            if _excludes(cut, self.form, point) and not _among(cut, held):
                return cut
        own = self.models.reply(point)
        if own.status in ("time_limit", "infeasible"):
            self.miss = math.inf
            return own.status if own.status == "time_limit" else "stuck"
        assert own.point is not None
        reply, endless = self.form.decisions(own.point), own.status == "unbounded"
        saving, share = (math.inf, math.inf) if endless else _saving(self.form, point, reply)
        if not endless:
            self._passes(reply, 0)  # to fall back on at the time limit
        verdict: Cut | str = "accepted"
        if share > ZERO and not _among(cut := _cut(self.form, reply, endless), held):
            self.cuts.append(cut)
            verdict = cut
        elif not self._passes(point, share):
            return "stuck"
        self.rounds.append(Round(part.bound, point, max(saving, 0)))
        return verdict

    def _passes(self, point: NDArray, regret: float) -> bool:
        self.miss = max(regret, violation(self.form, point))
        if self.miss <= TOLERANCE:
            self.passed.append((point, self.miss))
        return self.miss <= TOLERANCE


class _Models:
    """The top and the middle level's problems, built once. Their first columns are (x, y, z)."""

    def __init__(self, form: StandardForm, solver: Solver) -> None:
        self.form, self.solver = form, solver
        none = Rows(Entries(np.zeros(0), np.zeros(0, bool)), *(part[:0] for part in form.top[1:]))
        products = Products(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 0)))
        own = replace(form, Q1=0 * form.Q1, top=none, products=products)
        self.of_top, self.of_middle = relaxation(form), relaxation(own)

    def best(self, part: Part) -> MethodResult:
        """The top level's optimum on a part, with every row but not the middle level's aim."""
        return self.solver.minimise(self._restricted(part, part.strip))

    def limit(self, part: Part) -> float:
        """What that optimum tends to as the strips close."""
        assert part.answer and part.answer.point is not None
        m, point = self._restricted(part, 0), part.answer.point
        lower, upper = np.where(m.kinds == "I", point.round(), [m.lower, m.upper])
        upper[m.pairs[point[m.pairs[:, ::-1]] > TOLERANCE]] = 0  # each pair keeps its side
        answer = self.solver.minimise(m._replace(lower=lower, upper=upper))
        return answer.bound if answer.status == "optimal" else math.nan

    def reply(self, point: NDArray) -> MethodResult:
        """The optimum of the middle level's own bilevel problem, at the point's x."""
        x, m = point[: len(self.form.lower)], self.of_middle
        lower, upper = np.r_[x, m.lower[len(x) :]], np.r_[x, m.upper[len(x) :]]
        c = np.r_[0 * x, self.form.middle_costs(x), 0 * m.c[len(point) :]]
        return self.solver.minimise(m._replace(lower=lower, upper=upper, c=c))

    def polished(self, part: Part) -> NDArray:
        """The decisions at a part's optimum."""
        assert part.answer and part.answer.point is not None
        point = part.answer.point
        if part.answer.status == "optimal" and len(self.of_top.products):
            point = polish(self._restricted(part, part.strip), point)
        return self.form.decisions(point)

    def _restricted(self, part: Part, strip: float) -> MatrixModel:
        model = self.of_top
        rows = [np.zeros((0, 1 + len(self.form.lower)))]
        for cut, facet in part.sides:
            constant, slope = cut.region
            rows.append(np.c_[constant + STRIP, slope][:facet])
            if facet < len(constant):
                rows.append(-np.c_[constant + strip, slope][[facet]])
            else:
                model = with_rows(*with_products(model, *_gain(self.form, cut)))
        return with_rows(model, np.vstack(rows))


def _gain(form: StandardForm, cut: Cut) -> tuple[NDArray, Products]:
    """How much more the cut's reply costs the middle level than w does: a row, and its products."""
    costs, nx = np.c_[form.d2.then(form.e2)], len(form.lower)
    own = np.eye(len(costs))
    change = np.c_[cut.reply.constant, cut.reply.slope, 0 * own if cut.endless else -own]
    terms = costs.T @ change  # of (1, x) times (1, x, w)
    linear = terms[:1].copy()
    linear[0, 1 : 1 + nx] += terms[1:, 0]
    return linear, Products.of(terms[1:, 1:])


def _saving(form: StandardForm, point: NDArray, other: NDArray) -> tuple[float, float]:
    """What the middle level saves at the other point, and that as a share of its costs."""
    x, w = np.split(point, [len(form.lower)])
    cost = form.middle_costs(x)
    saving = cost @ (point - other)[len(x) :]
    return saving, saving / (1 + np.abs(cost) @ np.abs(w))


def _excludes(cut: Cut, form: StandardForm, point: NDArray) -> bool:
    x = point[: len(form.lower)]
    other = np.r_[x, cut.reply(x)]
    if cut.endless:
        other += point
    return all(cut.region(x) >= -ZERO) and _saving(form, point, other)[1] > TOLERANCE


def _piece(form: StandardForm, point: NDArray) -> tuple[NDArray, Affine, NDArray]:
    """The middle level's rows ``R w + r(x) >= 0``, and which are equalities.

    Each complementarity keeps the side that it has at `point`. The last rows fix the integers.
    """
    x, y, z = form.split(point)
    idle = ~form.z.free & (form.margin(x, y, z) > z)
    unit, bounded = np.eye(len(y) + len(z)), ~np.r_[form.y.free, form.z.free]
    whole = np.flatnonzero(form.integer[len(x) :])
    R = np.r_[
        np.c_[form.middle.B, form.middle.C], np.c_[form.N, form.F], unit[bounded], unit[whole]
    ]
    fixed = np.r_[np.zeros(bounded.sum()), -y[whole]]
    r = Affine(-form.middle.a, form.middle.A).then(form.e)
    at_zero = np.r_[np.zeros(len(y), bool), idle][bounded]
    equal = np.r_[form.middle.block.free, ~idle, at_zero, np.ones(len(whole), bool)]
    return R, r.then(Affine(fixed, np.zeros((len(fixed), len(x))))), equal


def _cut(form: StandardForm, point: NDArray, unbounded: bool) -> Cut:
    """Extend the middle level's reply at one x to all those at which its basis is feasible."""
    x, w = np.split(point, [len(form.lower)])
    R, r, equal = _piece(form, point)
    cost = form.middle_costs(x)
    step, prices = best_step(0 * cost if unbounded else cost, R, R @ w + r(x), equal)
    if step is None:
        raise failure(math.inf)
    w = w + step
    active = np.flatnonzero(equal | (R @ w + r(x) <= ZERO * (1 + np.abs(R) @ np.abs(w))))
    basis: list[int] = []
    for row in sorted(active.tolist(), key=lambda row: (~equal[row], -abs(prices[row]))):
        if np.linalg.matrix_rank(R[[*basis, row]], tol=1e-9) > len(basis):
            basis.append(row)
    inverse = np.linalg.pinv(R[basis])
    reply = _clean(w - inverse @ (R @ w + r.constant)[basis], -inverse @ r.slope[basis])
    slack = _clean(R @ reply.constant + r.constant, R @ reply.slope + r.slope)
    region = _facets(slack.then(slack.times(np.where(equal, -1.0, 0))), form)
    if unbounded:
        kept = slice(len(R) - form.integer[len(x) :].sum())  # integers may run away too
        ray, _ = best_step(cost, R[kept], 0 * equal[kept], equal[kept], (-1, 1))
        return Cut(region, Affine(ray, 0 * reply.slope), True)
    return Cut(region, reply, False)


def _facets(rows: Affine, form: StandardForm) -> Affine:
    """Those of ``rows(x) >= 0`` that neither the others nor the bounds imply, as distances."""
    size = np.abs(rows.slope).max(axis=1, initial=0)
    constant, slope = rows.times(1 / np.where(size > 0, size, 1))
    kept, box = size > 0, np.c_[form.lower, form.upper]
    for k in np.flatnonzero(kept):
        kept[k] = False
        lowest = linprog(slope[k], -slope[kept], constant[kept], bounds=box)
        kept[k] = not lowest.success or lowest.fun + constant[k] < -ZERO
    return Affine(constant[kept], slope[kept])


def _clean(*parts: NDArray) -> Affine:
    """An affine map without the round-off that stands where zeros should."""
    return Affine(*(np.where(np.abs(part) < 1e-10, 0, part) for part in parts))


def _among(cut: Cut, others: list[Cut]) -> bool:
    """Whether one of the others is the same cut, but for round-off."""
    mine, *theirs = (np.concatenate([*c.region, *c.reply], axis=None) for c in (cut, *others))
    return any(len(mine) == len(t) and np.allclose(mine, t, ZERO, ZERO) for t in theirs)


def _prices(form: StandardForm, point: NDArray) -> NDArray:
    """The multipliers of the middle level's rows, on its problem's piece at `point`."""
    x, w = np.split(point, [len(form.lower)])
    R, r, equal = _piece(form, point)
    _, prices = best_step(form.middle_costs(x), R, R @ w + r(x), equal)
    return prices[: len(form.middle.a)]
