"""Move a solver's point to the optimum that it is near.

A global solver stops once the objective is within 1e-6 of its bound. Where that optimum is smooth,
the point is then right to only 1e-3. A local method, kept to the point's own face, does the rest.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space, qr
from scipy.optimize import minimize

from trilevel.mip.arrays import MatrixModel

MAX_COLUMNS = 1000
"""The method is dense, so a model with more columns that can move keeps the solver's point."""
TOLERANCE = 1e-6
"""The solvers' own."""


def polish(model: MatrixModel, point: NDArray) -> NDArray:
    """The local optimum near `point`, or the point itself if none is found."""
    if not (len(model.products) or model.Q.nnz):
        return point
    for tie_break in (TOLERANCE, -TOLERANCE):  # at a kink, the optimum may lie on either side
        first, second = model.pairs.T
        fixed = (model.kinds != "C") | (model.lower == model.upper)
        fixed[np.where(point[first] < point[second] + tie_break, first, second)] = True
        if (~fixed).sum() <= MAX_COLUMNS:
            point = _descend(model, point, np.flatnonzero(~fixed))
    return point


def _descend(model: MatrixModel, start: NDArray, moving: NDArray) -> NDArray:
    """Minimise over ``start + basis @ step``, on which the linear equalities hold."""
    equal, turn = model.sense == "=", np.where(model.sense == "<", -1, 1)
    directions = null_space(model.A[equal][:, moving].toarray())
    if not directions.size:
        return start
    basis = np.zeros((len(start), directions.shape[1]))
    basis[moving] = directions

    rows = np.r_[(turn[:, None] * (model.A @ basis))[~equal], basis, -basis]
    slack = (turn * (model.A @ start - model.b))[~equal]
    slack = np.r_[slack, start - model.lower, model.upper - start].clip(min=1e-12)
    can_bind = np.isfinite(slack) & (np.abs(rows).max(axis=1) > 1e-12)
    rows, slack = rows[can_bind], slack[can_bind]
    product, left, right = model.products.T

    def miss(step: NDArray) -> NDArray:
        x = start + basis @ step
        return x[product] - x[left] * x[right]

    def miss_slope(step: NDArray) -> NDArray:
        x = start + basis @ step
        return basis[product] - x[left, None] * basis[right] - x[right, None] * basis[left]

    zero, Q = np.zeros(basis.shape[1]), model.Q.tocsr()
    own = _independent_rows(miss_slope(zero))  # SLSQP fails on equalities that repeat each other
    gradient, hessian = (model.c + Q @ start) @ basis, basis.T @ (Q @ basis)
    found = minimize(
        lambda step: gradient @ step + step @ hessian @ step / 2,
        zero,
        jac=lambda step: gradient + hessian @ step,
        method="SLSQP",
        constraints=[
            {"type": "ineq", "fun": lambda step: slack + rows @ step, "jac": lambda _: rows},
            {"type": "eq", "fun": lambda s: miss(s)[own], "jac": lambda s: miss_slope(s)[own]},
        ],
        options={"ftol": 1e-15, "maxiter": 50},
    )
    point = start + basis @ found.x
    misses = np.r_[np.abs(miss(found.x)) / (1 + np.abs(point[product])), -slack - rows @ found.x]
    is_feasible = (misses <= 1e-9).all()
    is_as_good = abs(found.fun) <= 10 * TOLERANCE * (1 + abs(model.objective(start)))
    return point if is_feasible and is_as_good else start


def _independent_rows(matrix: NDArray) -> NDArray:
    triangle, order = qr(matrix.T, mode="r", pivoting=True)
    return order[: (np.abs(triangle.diagonal()) > 1e-9).sum()]
