"""What a user can state, each with an answer found by hand."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from general_problems import METHODS, bilevel, blank, example

from trilevel.problem import Problem

pytestmark = pytest.mark.filterwarnings("error")
FIRMS = pd.Index(["north", "closed", "south"], name="firm")


def solves_to(problem, **expected):
    results = [problem.solve(method) for method in METHODS]
    found = [{name: result[name].item() for name in expected} for result in results]
    return found == [pytest.approx(expected, abs=1e-6)] * 2


@pytest.mark.parametrize("upper", [np.inf, 10])
def test_a_slack_bound_changes_nothing(upper):
    problem, x, z = bilevel(x=(2, np.inf), z=(0, upper))
    problem.top.add_objective(x + z)
    problem.bottom.add_objective(z, sense="max")
    problem.bottom.add_constraints(z <= x + 3)
    assert solves_to(problem, x=2, z=5)


@pytest.mark.parametrize("limits", ["bounds", "rows", "equality"])
def test_limits_bind_however_they_are_written(limits):
    bounds = {"bounds": (0, 1), "rows": (-np.inf, np.inf), "equality": (0, np.inf)}[limits]
    problem, _, z = bilevel(z=bounds)
    if limits == "rows":
        problem.bottom.add_constraints(z >= 0)
        problem.bottom.add_constraints(z <= 1)
    if limits == "equality":
        problem.bottom.add_constraints(z + problem.bottom.add_variables(lower=0) == 1)
    problem.top.add_objective(z)
    problem.bottom.add_objective(z, sense="max")
    assert solves_to(problem, z=1)


def test_a_large_multiplier_is_not_cut_off():
    problem, x, z = bilevel(x=(0, 2))
    problem.top.add_objective(x + z, sense="max")
    problem.bottom.add_objective(z)
    problem.bottom.add_constraints(x - 0.01 * z <= 1)
    assert solves_to(problem, objective=102)


def test_a_middle_level_with_free_variables_equalities_and_top_level_costs(semantics):
    problem = Problem()
    x = problem.top.add_variables(0, 3, name="x")
    y = problem.middle.add_variables(name="y")
    fixed = problem.middle.add_variables(2, 2, name="fixed")
    a, b = (problem.bottom.add_variables(lower=-1, name=name) for name in "ab")
    problem.bottom.add_constraints(a + b == x)
    problem.bottom.add_objective(a + b + 7)
    problem.middle.add_constraints(y == b - a - fixed)
    problem.middle.add_objective((x - 1) * a + 5, sense="max")  # a = −1 below x = 1, else b = −1
    problem.top.add_objective(y + 10, sense="max")
    assert solves_to(problem, x=1, a=-1, b=2, y=1, fixed=2, objective=11)


def cournot(stated_as, **tax):
    """Price 13 − Q. Both open firms have cost 1, and the south pays the tax too."""
    problem = Problem()
    x = problem.top.add_variables(name="tax", **tax)
    capacity = xr.DataArray([10, np.nan, 10], [FIRMS])
    z = problem.bottom.add_variables(0, capacity, [FIRMS], "output", mask=capacity.notnull())
    margin = 12 - z.sum() - x * xr.DataArray([0, 0, 1], [FIRMS])
    if stated_as == "players":
        for firm in FIRMS:
            profit = (margin * z).sel(firm=firm)
            problem.bottom.add_objective(profit, sense="max", over=z.sel(firm=firm))
    elif stated_as == "lcp":
        problem.bottom.add_complementarity(z, (z - margin).sel(firm=FIRMS[::-1]))
    else:
        problem.bottom.add_objective(margin * z, sense="max")
    return problem, x, z


@pytest.mark.parametrize("stated_as", ["players", "lcp"])
def test_a_labelled_and_masked_duopoly(stated_as, semantics):
    problem, x, z = cournot(stated_as, lower=0)
    problem.top.add_constraints(z.sel(firm="south") <= 2)
    problem.top.add_objective(x)
    for method in METHODS:
        result = problem.solve(method)
        assert (result.tax, result.exact) == (pytest.approx(3), True)
        xr.testing.assert_allclose(result["output"], xr.DataArray([5, np.nan, 2], [FIRMS]))


def test_one_objective_is_one_decision_maker(semantics):
    problem, x, _ = cournot("cartel", lower=1)
    problem.top.add_objective(x)
    assert problem.solve()["output"].values == pytest.approx([6, np.nan, 0], nan_ok=True)


def test_a_quadratic_top_objective():
    problem, x, z = cournot("players", lower=0, upper=10)
    problem.top.add_objective(x * z.sel(firm="south"), sense="max")  # x (4 − 2x/3)
    result = problem.solve()
    assert (result.objective, result.bound) == pytest.approx((6, 6), abs=1e-5)
    assert result.tax == pytest.approx(3, abs=1e-6)


def test_an_integer_beside_a_continuous_variable_at_the_top():
    problem, x, z = cournot("lcp", integer=True)
    spare = problem.top.add_variables(lower=0.25, name="spare")
    problem.top.add_constraints(z.sel(firm="south") <= 1.8)  # x >= 3.3
    problem.top.add_objective(x + spare)
    assert solves_to(problem, tax=4, spare=0.25)


def test_a_game_that_is_no_single_optimisation_problem():
    problem, x, a = bilevel(x=(4, 5))
    b = problem.bottom.add_variables(lower=0, name="b")
    problem.bottom.add_objective(0.5 * a * a + 3 * a * b - x * a, over=[a])  # a = x − 3b
    problem.bottom.add_objective(0.5 * b * b - 3 * a * b)  # b = 3a
    problem.middle.add_objective(a - b)
    problem.top.add_objective(b)
    assert solves_to(problem, x=4, z=0.4, b=1.2)


def test_a_price_taker_and_the_price_that_clears_its_market():
    problem, x, z = bilevel(x=(0, 5))
    price = problem.bottom.add_variables(name="price")
    problem.bottom.add_objective(price * z - z * z, sense="max")
    problem.bottom.add_complementarity(price, z - x)
    problem.top.add_objective(x, sense="max")
    problem.top.add_constraints(price <= 3)
    assert solves_to(problem, x=1.5, z=1.5, price=3)


def test_a_problem_can_be_changed_and_solved_again():
    problem, x, y, z = blank()
    problem.top.add_objective(y)
    problem.middle.add_objective(y)
    problem.middle.add_constraints(y >= z)
    problem.middle.add_constraints(y <= np.inf)
    problem.bottom.add_objective(z * z - x * z)
    assert problem.solve().y == pytest.approx(0)
    x.update(lower=0.5)
    assert problem.solve().y == pytest.approx(0.25)


def test_expressions_multiply(semantics):
    problem, x, z = cournot("players", lower=0, upper=10)
    problem.top.add_objective((z.sum() - 7) ** 2 + (x - 1) * (2 * x + z.sum() - z.sum() - 2) / 18)
    result = problem.solve()  # Q = 8 − x/3, so this is ((x − 3)² + (x − 1)²) / 9
    assert result.objective == pytest.approx(2 / 9, abs=1e-6)
    assert result.tax == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "written"), [("lcp", "compared"), ("strong-duality", "reversed"), ("cuts", "parts")]
)
def test_a_subsidy_budget(method, written, semantics):
    problem, subsidy, z = bilevel(x=(0, 10))
    problem.bottom.add_objective((2 + subsidy) * z - z * z / 2, sense="max")  # z = 2 + subsidy
    problem.middle.add_objective(z)
    problem.top.add_objective(z, sense="max")
    spent = subsidy * z
    rows = {"compared": [spent + z <= 20], "reversed": [20 - z >= spent]}
    problem.top.add_constraints(*rows.get(written, (spent + z, "<=", 20)))
    assert problem.solve(method)[["x", "z"]].to_array().values == pytest.approx([3, 5], abs=1e-5)


def test_labelled_and_masked_quadratic_rows():
    problem, limit = Problem(), xr.DataArray([4, np.nan, 9], [FIRMS])
    x = problem.top.add_variables(0, 5, [FIRMS], "x")
    z = problem.bottom.add_variables(0, coords=[FIRMS], name="z")
    problem.bottom.add_objective((z - x) ** 2)
    problem.top.add_objective(z, sense="max")
    problem.top.add_constraints(x * z <= limit.fillna(0), mask=limit.notnull())
    assert problem.solve().z.values == pytest.approx([2, 5, 3], abs=1e-5)


@pytest.mark.parametrize("method", ["lcp", "cuts"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_multipliers_are_what_one_more_unit_is_worth_to_the_owner(method, sense):
    problem, turn = Problem(), 1 if sense == "min" else -1
    x = problem.top.add_variables(600, 900, name="x")
    y = problem.middle.add_variables(name="y")
    z = problem.bottom.add_variables(0, coords=[FIRMS], name="z")
    problem.top.add_objective(x)
    problem.middle.add_objective(turn * 7 * y, sense)
    problem.middle.add_constraints(2 * y >= z.sum(), name="y")
    problem.bottom.add_objective(turn * z * np.array([10, 50, 30]), sense)
    problem.bottom.add_constraints(z.sum() == x, name="demand")
    problem.bottom.add_constraints(z <= 400, name="capacity", mask=FIRMS != "closed")
    result = problem.solve(method)
    assert (result.demand, result["y (row)"]) == pytest.approx((turn * 30, turn * 3.5))
    xr.testing.assert_allclose(result.capacity, turn * xr.DataArray([-20, np.nan, 0], [FIRMS]))


def test_a_constraint_with_other_labels_leaves_the_variables_as_they_are():
    problem, x, _ = bilevel(x=(1, 2), z=(0, 0))
    w = problem.bottom.add_variables(coords=[FIRMS[:1]], name="w")
    problem.top.add_objective(x)
    problem.bottom.add_objective(w)
    problem.bottom.add_constraints(w.sum() - xr.DataArray([1, 3, 2], [FIRMS]) >= 0, name="floor")
    result = problem.solve()
    assert result.w.to_series().to_dict() == pytest.approx({"north": 3})
    assert result.floor.values == pytest.approx([0, 1, 0])


@pytest.mark.slow
def test_solves_work_in_many_threads_and_in_processes():
    """More threads than SCIP's non-linear solver can count, and all without a word."""
    script = f"""
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
sys.path[:] = {sys.path!r}
from general_problems import revenue

found = [revenue()]
for _ in range(17):
    with ThreadPoolExecutor(4) as pool:
        found += pool.map(revenue, range(4))
with ProcessPoolExecutor(2) as pool:
    found += pool.map(revenue, range(2))
assert len(found) == 71 and all(abs(value - 4) < 1e-4 for value in found), found
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=600)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"", b"")


def test_scaling_changes_no_answer():
    problem = Problem()
    x = problem.top.add_variables(0, 3, name="x", scaling=10)
    z = problem.bottom.add_variables(0, name="z", scaling=0.1)
    problem.bottom.add_constraints(z <= 2 * x, name="cap", scaling=100)
    problem.bottom.add_objective(5 * z, sense="max")
    problem.top.add_objective(z, sense="max")
    assert solves_to(problem, x=3, z=6, cap=5)


def test_what_a_result_records():
    result = example("A").solve()
    assert list(result) == ["x", "z", "objective"]
    assert result.residual < 1e-9 < result.seconds
    expected = {"status": "optimal", "method": "lcp", "solver": "scip", "format_version": 3}
    assert expected.items() <= result.attrs.items()
    assert result.attrs["exact"] is True


def test_a_missing_gurobi_names_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(ImportError, match="pip install gurobipy"):
        example("A").solve(solver="gurobi")


@pytest.mark.parametrize("arguments", [{"method": "path"}, {"solver": "highs"}, {"time_limit": -1}])
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))} is"):
        example("A").solve(**arguments)
