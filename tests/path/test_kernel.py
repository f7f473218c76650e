"""The kernel on problems that have nothing to do with electricity, and on hard grids."""

import numpy as np
import pytest
from draws import MARKETS, draw, ladder

import trilevel
from trilevel.path.kernel import trace

pytestmark = pytest.mark.filterwarnings("ignore:Consumption is negative")


def worst_violation(M, q, d, upper, t, u):
    t, u = np.append(t, (t[1:] + t[:-1]) / 2), np.vstack([u, (u[1:] + u[:-1]) / 2])
    return np.abs(u - np.clip(u - (u @ M.T + q + t[:, None] * d), 0, upper)).max()


def test_a_jump_between_two_tied_variables():
    t, u = trace(np.ones((2, 2)), np.array([-2.0, -1]), np.array([1.0, 0]), np.full(2, 9.0))
    assert t[:3] == pytest.approx([0, 1, 1])
    np.testing.assert_allclose(u[:3], [[2, 0], [1, 0], [0, 1]], atol=1e-12)


@pytest.mark.parametrize("seed", range(200))
def test_degenerate_monotone_problems(seed):
    """Small integers and a low rank make ties and zero pivots the rule."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 12)
    root, skew = rng.integers(-1, 2, (n, rng.integers(0, 4))), rng.integers(-1, 2, (n, n))
    M = 1.0 * (root @ root.T + (skew - skew.T) * (seed % 2))
    q, d, upper = rng.integers([[-9], [0], [0]], [[3], [3], [3]], (3, n)).astype(float)
    t, u = trace(M, q, d, upper)
    assert t[0] == 0 and (np.diff(t) >= 0).all()
    assert worst_violation(M, q, d, upper, t, u) < 1e-9
    assert d @ u[-1] == pytest.approx(0, abs=1e-12)


def test_a_problem_without_a_solution_raises():
    with pytest.raises(ArithmeticError, match="no solution"):
        trace(np.zeros((1, 1)), np.array([-1.0]), np.zeros(1), np.array([np.inf]))


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("seed", [0, 8])
def test_nearly_tied_units_on_a_long_grid(seed, market):
    case = ladder(seed)
    path, qp = (trilevel.equilibrium(case, 10, market=market, method=m) for m in ("path", "qp"))
    np.testing.assert_allclose(path["consumption"], qp["consumption"], atol=1e-2)
    assert trilevel.solve(case, 0.4, market=market).attrs["residual"] < 1e-9


@pytest.mark.parametrize(
    "name", ["slope", "reactance", "emissions", "capacity", "line_capacity", "cost"]
)
@pytest.mark.parametrize("seed", range(6))
def test_data_spread_over_six_powers_of_ten(seed, name):
    case = draw(seed)
    case[name] *= 10 ** np.random.default_rng(seed).uniform(-3, 3, case[name].shape)
    assert trilevel.solve(case, 0.4, market=MARKETS[seed % 3]).attrs["residual"] < 1e-9
