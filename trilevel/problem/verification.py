"""Check a point against the definition of the problem, without the reformulations' multipliers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from trilevel.problem.form import StandardForm

TOLERANCE = 1e-5
"""The largest residual of a point that is accepted: ten times the solvers' own tolerance."""
ZERO = 1e-7
"""A marginal cost, relative to the terms that make it up, below which a player is indifferent."""


def violation(form: StandardForm, v: NDArray) -> float:
    """The largest relative violation of a row or of the equilibrium. The bottom level is an LCP."""
    x, y, z = form.split(v)
    w = form.margin(x, y, z) / _size(form, v)
    violations = [
        np.maximum(form.lower - x, x - form.upper) / (1 + np.abs(x)),
        -y[~form.y.free],
        np.abs(np.where(form.z.free, w, np.minimum(z, w))),
    ]
    for rows, products in ((form.top, form.products(v)), (form.middle, 0)):
        slack = rows.slack(x, y, z) + products
        size = 1 + np.abs(np.c_[rows.A, rows.B, rows.C]) @ np.abs(v)
        violations.append(np.where(rows.block.free, np.abs(slack), -slack) / size)
    return float(np.concatenate(violations).max())


def regret(form: StandardForm, point: NDArray) -> tuple[float, NDArray]:
    """The share of its cost that the middle level could save by a step to another equilibrium.

    In a monotone LCP, z + dz is another solution exactly if it is feasible, (M + M') dz = 0, and
    each of the two is complementary to the other's w = q + M z. This is a linear program in the
    step. It is convex, so if any step saves something then one of limited length does.
    Its multipliers for the middle level's rows are returned too. The structure must be weak.
    """
    x, y, z = form.split(point)
    v, cost = np.r_[y, z], form.middle_costs(x)
    if not cost.any():
        return 0.0, 0 * form.middle.a
    M, w = form.F, form.margin(x, y, z)
    idle = ~form.z.free & (w > np.maximum(ZERO * _size(form, point), z))
    active = form.z.free | (~idle & (z > ZERO))

    before_z = ((0, 0), (len(y), 0))
    rows = np.r_[np.c_[form.middle.B, form.middle.C], np.pad(np.r_[M, M + M.T], before_z)]
    slack = np.r_[form.middle.slack(x, y, z), w, np.zeros(len(z))]
    equal = np.r_[form.middle.block.free, active, np.ones(len(z), bool)]
    up = np.where(np.r_[np.zeros(len(y), bool), idle], 0, 1 + np.abs(v))
    down = np.where(np.r_[form.y.free, form.z.free], up, np.clip(v, 0, up))

    step, prices = best_step(cost, rows, slack, equal, np.c_[-down, up])
    share = np.inf if step is None else -cost @ step / (1 + np.abs(cost) @ np.abs(v))
    return share, prices[: len(form.middle.a)]


def best_step(
    cost: NDArray, rows: NDArray, slack: NDArray, equal: NDArray, bounds: Any = (None, None)
) -> tuple[Any, NDArray]:
    """The cheapest step that no row is the worse for, or None; and the rows' multipliers."""
    room, prices = np.maximum(slack, 0), np.full(len(rows), np.nan)
    found = linprog(cost, -rows[~equal], room[~equal], rows[equal], 0 * room[equal], bounds)
    if not found.success:
        return None, prices
    prices[~equal], prices[equal] = -found.ineqlin.marginals, found.eqlin.marginals
    return found.x, prices


def _size(form: StandardForm, v: NDArray) -> NDArray:
    """The size of the terms in each entry of q(x) + N y + M z."""
    return 1 + np.abs(form.e.constant) + np.abs(np.c_[form.e.slope, form.N, form.F]) @ np.abs(v)
