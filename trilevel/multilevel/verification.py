"""Check a point against the definition of the problem, without the reformulations' multipliers."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

from trilevel.multilevel.form import Rows, StandardForm

TOLERANCE = 1e-5
"""The largest residual of a point that is accepted: ten times the solvers' own tolerance."""
ZERO = 1e-7
"""A marginal cost, relative to the terms that make it up, below which a player is indifferent."""


def residual(form: StandardForm, x: NDArray, y: NDArray, z: NDArray) -> float:
    """The largest relative violation at any level, for a form whose bottom level is an LCP."""
    w = (form.e(x) + form.F @ z) / _size(form, x, z)
    violations = [
        np.maximum(form.lower - x, x - form.upper) / (1 + np.abs(x)),
        _violation(form.top, x, y, z),
        -y[~form.y.free],
        _violation(form.middle, x, y, z),
        [_regret(form, x, y, z)],
        np.abs(np.where(form.z.free, w, np.minimum(z, w))),
    ]
    return float(np.concatenate(violations).max())


def _regret(form: StandardForm, x: NDArray, y: NDArray, z: NDArray) -> float:
    """The share of its cost that the middle level could save by a step to another equilibrium.

    In a monotone LCP, z + dz is another solution exactly if it is feasible, (M + M') dz = 0, and
    each of the two is complementary to the other's w = q + M z. This is a linear program in the
    step. It is convex, so if any step saves something then one of limited length does.
    """
    v, cost = np.r_[y, z], np.r_[form.d2(x), form.e2(x)]
    if not cost.any():
        return 0.0
    M, w = form.F, form.e(x) + form.F @ z
    idle = ~form.z.free & (w > np.maximum(ZERO * _size(form, x, z), z))
    active = form.z.free | (~idle & (z > ZERO))

    before_z = ((0, 0), (len(y), 0))
    rows = np.r_[np.c_[form.middle.B, form.middle.C], np.pad(np.r_[M, M + M.T], before_z)]
    slack = np.maximum(np.r_[form.middle.slack(x, y, z), w, np.zeros(len(z))], 0)
    equal = np.r_[form.middle.block.free, active, np.ones(len(z), bool)]
    up = np.where(np.r_[np.zeros(len(y), bool), idle], 0, 1 + np.abs(v))
    down = np.where(np.r_[form.y.free, form.z.free], up, np.clip(v, 0, up))

    step = linprog(
        cost, -rows[~equal], slack[~equal], rows[equal], 0 * slack[equal], np.c_[-down, up]
    )
    return -step.fun / (1 + np.abs(cost) @ np.abs(v)) if step.success else np.inf


def _size(form: StandardForm, x: NDArray, z: NDArray) -> NDArray:
    """The size of the terms in each entry of q(x) + M z."""
    return (
        1 + np.abs(form.e.constant) + np.abs(form.e.slope) @ np.abs(x) + np.abs(form.F) @ np.abs(z)
    )


def _violation(rows: Rows, x: NDArray, y: NDArray, z: NDArray) -> NDArray:
    slack = rows.slack(x, y, z)
    size = 1 + np.abs(np.c_[rows.A, rows.B, rows.C]) @ np.abs(np.r_[x, y, z])
    return np.where(rows.block.free, np.abs(slack), -slack) / size
