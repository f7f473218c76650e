"""A problem with ties and free variables, on which Gurobi 14.0 goes wrong if it may add cuts."""

import numpy as np
import pytest

from trilevel.problem.form import Affine, Entries, Products, Rows, StandardForm
from trilevel.problem.optimum import Solver, solve

pytest.importorskip("gurobipy")


def draw(seed):
    rng = np.random.default_rng(seed)
    nx, ny, nz = rng.integers(1, 4), rng.integers(0, 3), rng.integers(2, 6)

    def whole(low, high, *shape):
        return rng.integers(low, high + 1, shape).astype(float)

    def block(name, n, share_free=0.1):
        return Entries(
            np.array([f"{name}{i}" for i in range(n)], object), rng.random(n) < share_free
        )

    def rows(name, m, with_y=True):
        return Rows(
            block(name, m),
            whole(-1, 1, m, nx),
            whole(-1, 2, m, ny) * with_y,
            whole(-2, 1, m, nz),
            whole(-6, 0, m),
        )

    twins = np.sort(rng.integers(0, nz - 1, nz))
    root = whole(-1, 2, 2, nz)[:, twins] * (seed % 3 > 0)
    skew = whole(-1, 1, nz, nz)[np.ix_(twins, twins)] * (seed % 3 == 2)
    bottom = rows("b", rng.integers(1, 4), with_y=False)
    bottom.C[0] = -1
    n = nx + ny + nz
    return StandardForm(
        *(block("x", nx, 0), block("y", ny), block("z", nz)),
        *(
            np.zeros(nx),
            np.where(rng.random(nx) < 0.25, np.inf, 4.0),
            np.r_[rng.random(nx) < 0.15, np.zeros(ny, bool)],
        ),
        *(whole(-4, 4, n), np.zeros((n, n)), top := rows("t", rng.integers(0, 2))),
        Products(np.zeros(0, int), np.zeros(0, int), np.zeros((len(top.a), 0))),
        Affine(whole(1, 2, ny), np.zeros((ny, nx))),
        Affine(whole(-3, 3, nz), whole(-1, 1, nz, nx) * (seed % 7 == 0)),
        rows("m", ny),
        root.T @ root + skew - skew.T,
        np.zeros((nz, ny)),
        Affine(whole(-6, 1, nz)[twins], whole(-1, 2, nz, nx)[twins] * (seed % 2)),
        bottom,
    )


def test_gurobi_keeps_an_optimum_that_its_cuts_would_lose():
    form = draw(64)
    for solver in ("scip", "gurobi"):
        answer = solve(form, "lcp", Solver(solver, 60, form), tighten=True)
        assert (answer.status, answer.bound) == ("optimal", pytest.approx(-4.8))
