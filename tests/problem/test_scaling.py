"""Answers do not depend on units, and prices times quantities become linear."""

import numpy as np
import pandas as pd
import pytest
import strong
import tolls
from general_problems import METHODS, bilevel

from trilevel import Problem

SLOW = pytest.mark.slow


def weak(seed):
    """A strong draw in which the bottom level takes y to be 5."""
    data = strong.mixed(seed)
    nx, ny, _ = data.sizes
    data.limits -= 5 * data.rows[:, nx : nx + ny].sum(axis=1)
    data.rows[:, nx : nx + ny] = data.E[:, nx:] = data.integer = 0
    return data


@pytest.mark.filterwarnings("ignore:The best point found")
@pytest.mark.parametrize("method", [*METHODS, "cuts"])
@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=SLOW) for seed in (8,))])
def test_random_units_for_each_variable_row_and_objective(seed, method, capfd):
    data, rng = (strong.mixed if method == "cuts" else weak)(seed), np.random.default_rng(seed)
    plain = strong.state(data)[0].solve(method)
    problem, units, top = strong.state(data, lambda n: 10 ** rng.uniform(-6, 6, n))
    result = problem.solve(method, time_limit=60)
    assert (result.status, result.exact) == (plain.status, plain.exact)
    assert capfd.readouterr() == ("", "")
    if result.status == "infeasible":
        strong.confirm(data, result)
        return
    value = strong.oracle(data)(result.x.values * units[: data.sizes[0]])
    assert result.objective / top == pytest.approx(value, abs=1e-5)
    assert result.bound / top == pytest.approx(plain.bound, abs=1e-5)


@SLOW
def test_a_barely_infeasible_part_on_which_scip_gives_up(capfd):
    rng = np.random.default_rng(45)
    problem = strong.state(weak(45), lambda n: 10 ** rng.uniform(-6, 6, n))[0]
    assert problem.solve("cuts").status == problem.solve("lcp").status == "infeasible"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("v", [1e-6, 1, 1e6])
def test_limits_of_any_size(v):
    problem, x, a = bilevel(x=(0, 10 * v))
    b = problem.bottom.add_variables(0)
    problem.top.add_objective(-2 * x - a + 3 * b)
    problem.bottom.add_objective(-4 * a + 3 * b)
    problem.bottom.add_constraints(x + 3 * a + 3 * b <= 3 * v)
    problem.bottom.add_constraints(3 * x + 2 * a + 2 * b <= 11 * v)
    problem.bottom.add_constraints(-3 * x - 4 * a - 3 * b <= 3 * v)
    assert problem.solve().objective / v == pytest.approx(-6)


@pytest.mark.parametrize("method", ["lcp", "cuts"])
@pytest.mark.parametrize(
    "bounds", [(0, 1e9), (1e-9, 100), (1e-6, 100), (-1e-6, 100), (0.1 + 0.2 - 0.3, 1e12)]
)
def test_a_stray_bound_does_not_set_the_scale(bounds, method):
    problem, x, z = bilevel(x=(2, bounds[1]), z=bounds)
    problem.top.add_objective(x + z)
    problem.middle.add_objective(z)
    problem.bottom.add_objective(z, sense="max")
    problem.bottom.add_constraints(z <= x + 3)
    assert problem.solve(method).objective == pytest.approx(7)


@pytest.mark.parametrize(("rivalry", "method"), [(0, "lcp"), (1, "cuts")])
def test_players_may_have_units_of_their_own(rivalry, method):
    problem, x, a = bilevel(x=(6, 9))
    b = problem.bottom.add_variables(0, name="b")
    problem.top.add_objective(x)
    problem.bottom.add_objective(1e6 * a * (x - a - rivalry * b), "max", over=a)
    problem.bottom.add_objective(1e-6 * b * (x - b - rivalry * a), "max", over=b)
    result = problem.solve()
    assert (result.method, result.z, result.b) == (method, *[pytest.approx(3 - rivalry)] * 2)


@pytest.mark.parametrize("method", [*METHODS, "cuts"])
def test_the_fees_of_two_ports(method, capfd):
    problem, ways = Problem(), pd.Index(["east", "west", "rail"], name="way")
    fee = problem.top.add_variables(0, pd.Series([np.inf, np.inf, 0], ways), name="fee")
    tonnes = problem.bottom.add_variables(0, pd.Series([2e6, np.inf, np.inf], ways), name="tonnes")
    problem.bottom.add_constraints(tonnes.sum() <= 3e6, name="cargo")
    problem.bottom.add_objective((pd.Series([40, 30, 15], ways) - fee) * tonnes, sense="max")
    problem.top.add_objective(fee * tonnes, sense="max")
    result = problem.solve(method, time_limit=60)
    assert [*result.fee.values, result.cargo] == pytest.approx([25, 15, 0, 15])
    assert (result.objective, result.status, result.exact) == (pytest.approx(65e6), "optimal", True)
    assert capfd.readouterr() == ("", "")


def test_a_product_that_is_not_what_the_follower_pays_is_kept():
    problem, x, a = bilevel(x=(0, 10))
    b = problem.bottom.add_variables(0)
    problem.bottom.add_constraints(a + b <= 2)
    problem.bottom.add_constraints(a <= 1)
    problem.bottom.add_objective((8 - x) * a + (5 - x) * b, sense="max")
    problem.top.add_objective(x * (a + 3 * b), sense="max")
    assert problem.solve().objective == pytest.approx(20, abs=1e-5)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=SLOW) for seed in (3, 5))])
def test_tolls_agree_with_a_big_m_model(seed):
    data = tolls.draw(seed)
    result = tolls.state(data).solve(time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(tolls.big_m(data)))
