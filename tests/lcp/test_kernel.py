"""The kernel on problems that have nothing to do with electricity, and on hard grids."""

import numpy as np
import pytest
from draws import MARKETS, draw, ladder
from scipy import sparse

import trilevel
from trilevel.lcp.kernel import START, Walk, _Point
from trilevel.lcp.problem import LCP

both_kinds = pytest.mark.parametrize("kind", [np.array, sparse.csc_array])


def trace(M, q, d, upper, lower=0, kind=np.array):
    walk = Walk(LCP(kind(M), q, d, lower + 0 * q, upper), START)
    t, u, _ = zip(*list(walk.down(0))[::-1], *walk.up(np.inf), strict=True)
    return np.array(t), np.array(u)


def worst_violation(M, q, d, upper, t, u, lower=0):
    t, u = np.append(t, (t[1:] + t[:-1]) / 2), np.vstack([u, (u[1:] + u[:-1]) / 2])
    return np.abs(u - np.clip(u - (u @ M.T + q + t[:, None] * d), lower, upper)).max()


def test_a_parameter_that_pulls():
    t, u = trace(np.ones((1, 1)), np.ones(1), -np.ones(1), np.array([np.inf]))
    assert np.interp(8, t, u[:, 0]) == pytest.approx(7)


@both_kinds
@pytest.mark.parametrize("seed", range(40))
def test_lower_bounds_redundant_equalities_and_either_sign(seed, kind):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 15), rng.integers(1, 6)
    root, A = rng.integers(-1, 2, (n, rng.integers(0, 4))), rng.integers(-1, 2, (m, n))
    A = np.vstack([A, A.sum(0)])
    M = 1.0 * np.block([[root @ root.T, -A.T], [A, np.zeros((m + 1, m + 1))]])
    lower, upper = rng.integers([[-2], [1]], [[2], [4]], (2, n))
    q = np.append(rng.integers(-3, 4, n), -A @ rng.integers(lower, upper + 1)) * 1.0
    d = np.append(rng.integers(-2, 3, n), np.zeros(m + 1))
    lower, upper = np.append(lower, [-np.inf] * (m + 1)), np.append(upper, [np.inf] * (m + 1))
    assert worst_violation(M, q, d, upper, *trace(M, q, d, upper, lower, kind), lower) < 1e-9


def test_a_jump_between_two_tied_variables():
    t, u = trace(np.ones((2, 2)), np.array([-2.0, -1]), np.array([1.0, 0]), np.full(2, 9.0))
    assert t[:3] == pytest.approx([0, 1, 1])
    np.testing.assert_allclose(u[:3], [[2, 0], [1, 0], [0, 1]], atol=1e-12)


@both_kinds
@pytest.mark.parametrize("seed", range(100))
def test_degenerate_monotone_problems(seed, kind):
    """Small integers and a low rank make ties and zero pivots the rule."""
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 12 if seed % 4 < 2 else 40)
    root, skew = rng.integers(-1, 2, (n, rng.integers(0, 4))), rng.integers(-1, 2, (n, n))
    M = 1.0 * (root @ root.T + (skew - skew.T) * (seed % 2))
    lowest, highest = (-9, 3) if seed % 8 < 4 else (-1, 1)
    q, d, upper = rng.integers([[lowest], [0], [0]], [[highest], [3], [3]], (3, n)).astype(float)
    t, u = trace(M, q, d, upper, kind=kind)
    assert t[0] == 0 and (np.diff(t) >= 0).all()
    assert worst_violation(M, q, d, upper, t, u) < 1e-9
    assert d @ u[-1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", [*range(30), 488, 775, 1622, 1732])
def test_no_cycling_where_everything_ties_at_once(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 25)
    root = rng.integers(-2, 3, (n, rng.integers(0, 3)))
    skew = rng.integers(-3, 4, (n, n)) * (rng.random((n, n)) < rng.random())
    M, d = 1.0 * (root @ root.T + skew - skew.T), 1.0 * rng.integers(0, 3, n)
    q, upper = -d * (seed % 3), 1.0 * rng.integers(1, 3, n)
    assert worst_violation(M, q, d, upper, *trace(M, q, d, upper)) < 1e-9


def test_a_problem_without_a_solution_raises():
    with pytest.raises(ArithmeticError, match="no solution"):
        trace(np.zeros((1, 1)), np.array([-1.0]), np.zeros(1), np.array([np.inf]))


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("seed", [0, 8])
@pytest.mark.slow
def test_nearly_tied_units_on_a_long_grid(seed, market):
    case = ladder(seed)
    path, qp = (trilevel.equilibrium(case, 10, market=market, method=m) for m in ("path", "qp"))
    np.testing.assert_allclose(path["consumption"], qp["consumption"], atol=1e-2)
    assert trilevel.solve(case, 0.4, market=market).attrs["residual"] < 1e-9


@pytest.mark.parametrize(
    "name", ["slope", "reactance", "emissions", "capacity", "line_capacity", "cost"]
)
@pytest.mark.parametrize("seed", range(4))
def test_data_spread_over_six_powers_of_ten(seed, name):
    case = draw(seed)
    case[name] *= 10 ** np.random.default_rng(seed).uniform(-3, 3, case[name].shape)
    assert trilevel.solve(case, 0.4, market=MARKETS[seed % 3]).attrs["residual"] < 1e-9


@pytest.mark.parametrize("seed", [6040, 7003, 13486])
def test_near_twins_do_not_spoil_the_first_solution(seed):
    assert trilevel.frontier(ladder(seed), market="bilateral").attrs["residual"] < 1e-9


@pytest.mark.parametrize(("speed", "chosen"), [(1.0, 0), (0.01, 0), (1e-9, 1)])
def test_a_tie_goes_to_the_least_index_unless_its_speed_may_be_noise(speed, chosen):
    point = _Point(np.eye(2), np.zeros(2), np.zeros(2), np.ones(2))
    assert point.first_blocking(np.array([speed, 1]), noise=1e-11) == (0, chosen)


def test_a_path_ends_where_only_rounding_still_emits():
    """The cleanest unit stops at a scaled tax of 600,000, and by then outputs are off by 1e-12."""
    case = draw(508, hours=3)
    case["emissions"] *= 10 ** np.random.default_rng(3050).uniform(-3, 3, case["emissions"].shape)
    curve = trilevel.frontier(case, market="bilateral")
    assert curve["total_emissions"][-1] < 1e-10 * curve["total_emissions"][0]
    assert curve.attrs["residual"] < 1e-9


def test_a_short_step_counts_where_the_matrix_is_huge():
    case = draw(181)
    case["slope"] *= 10 ** np.random.default_rng(1086).uniform(-4.5, 4.5, case["slope"].shape)
    assert trilevel.frontier(case, market="bilateral").attrs["residual"] < 1e-9


@pytest.mark.parametrize(
    ("seed", "market"), [(56, "bilateral"), (1195, "poolco"), (1399, "bilateral")]
)
def test_closed_lines_whose_prices_dwarf_all_others(seed, market):
    """Such prices rise by thousands while t hardly moves, and that little must not be lost."""
    case = draw(4 * seed + 2 + seed % 2)
    case["reactance"] *= 10 ** np.random.default_rng(seed).uniform(-3, 3, case["reactance"].shape)
    assert trilevel.frontier(case, market=market).attrs["residual"] < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_a_node_with_almost_no_demand_in_the_linopy_model(seed):
    case = draw(4 * seed + 3)
    case["slope"][case["slope"].notnull().any("day").values.argmax()] *= 1e7
    general = trilevel.solve(case, 0.4, method="path", extend=lambda *_: None)
    assert general["objective"].item() == pytest.approx(
        trilevel.solve(case, 0.4)["objective"].item()
    )
