"""Answers against brute force, and the cases in which a solver alone would mislead."""

import enumeration
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from general_problems import METHODS, bilevel, blank, example, from_draw

from trilevel.problem import Problem, verification
from trilevel.problem.optimum import Solver


def draws(seeds, best, **kind):
    """Each draw with its optimum, which must be worse than if the top chose for the middle."""
    for seed in seeds:
        data = enumeration.draw(seed, **kind)
        optimum = best(data)
        assert best(data, middle_chooses=False) + 0.01 < optimum < np.inf
        yield data, optimum


# In draws 19 and 29, an integer x a hair from a whole number would be on the better side of a jump.
@pytest.mark.parametrize(
    ("integer", "seeds"),
    [(False, [7, 28]), pytest.param(True, [0, 10, 19, 29], marks=pytest.mark.slow)],
)
def test_a_linear_bottom_level_agrees_with_enumeration(integer, seeds):
    best = enumeration.best_on_grid if integer else enumeration.best_vertex
    for data, optimum in draws(seeds, best, x_in_costs=integer):
        problem = from_draw(data, integer)
        for method in METHODS:
            result = problem.solve(method)
            assert (result.status, result.exact) == ("optimal", True)
            assert (result.objective, result.bound) == pytest.approx((optimum, optimum), abs=1e-6)


@pytest.mark.parametrize(
    ("integer", "seeds"), [(False, [4]), pytest.param(True, [4, 17, 29], marks=pytest.mark.slow)]
)
def test_with_a_quadratic_bottom_level_strong_duality_is_no_better(integer, seeds):
    kind = {"quadratic": True, "x_in_costs": integer}
    for data, on_grid in draws(seeds, enumeration.best_on_grid, **kind):
        problem = from_draw(data, integer)
        exact, sufficient = (problem.solve(method) for method in METHODS)
        assert (exact.exact, sufficient.exact) == (True, False)
        assert exact.objective == pytest.approx(
            enumeration.value_at(data, exact.x.values), abs=1e-6
        )
        assert exact.objective <= on_grid + 1e-6  # so for an integer x, the two are equal
        assert sufficient.objective >= exact.objective - 1e-6


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize(("name", "true", "sufficient"), [("A", 1, 1), ("B2", 0, 0), ("C", 0, 2)])
def test_strong_duality_says_that_it_may_miss_an_optimum(name, true, sufficient, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    problem = example(name)
    default, other = problem.solve(solver=solver), problem.solve("strong-duality", solver)
    assert (default.method, default.exact, other.exact) == ("lcp", True, False)
    assert (default.objective, other.objective) == pytest.approx((true, sufficient), abs=1e-6)
    assert (default.status, other.status, other.bound) == ("optimal", "feasible", -np.inf)


def test_strong_duality_warns_where_it_finds_nothing():
    problem = example("B")
    assert problem.solve().objective == pytest.approx(0)
    with pytest.warns(UserWarning, match="may have one.*method='lcp'"):
        result = problem.solve("strong-duality")
    assert (result.status, result.exact) == ("unknown", False)


def jumping():
    """At x = 0 the bottom level is indifferent and the middle picks z = 1. Beyond it, z = 0."""
    problem, x, y, z = blank()
    problem.bottom.add_objective(x * z)
    problem.middle.add_objective(z - y, sense="max")
    return problem, x, z


@pytest.mark.parametrize("method", METHODS)
def test_a_bound_that_is_never_reached_is_not_passed_off_as_the_optimum(method):
    problem, x, z = jumping()
    problem.top.add_objective(x + z)
    with pytest.warns(UserWarning, match="An optimum may not exist"):
        result = problem.solve(method)
    assert (result.status, result.exact) == ("feasible", False)
    assert result.bound == pytest.approx(0, abs=1e-9)
    assert 1e-6 < result.x < 1e-3
    assert result.z == pytest.approx(0, abs=1e-9)


def test_infeasibility_that_rests_on_a_jump_is_reported_as_unproven():
    problem, x, z = jumping()
    problem.top.add_objective(x)
    problem.top.add_constraints(z <= 0.5)
    w = problem.top.add_variables(0, 1)
    for other in (z, w, z + w):  # so that x is small on the problem's own scale
        problem.top.add_constraints(x + other <= 2)
    problem.top.add_constraints(x <= 1e-5 * w)
    with pytest.warns(UserWarning, match="may be infeasible"):
        assert problem.solve().status == "unknown"


def test_a_point_that_fails_the_check_is_never_returned(monkeypatch):
    minimise = Solver.minimise

    def astray(*args):
        found = minimise(*args)
        found.point[1] += 0.1
        return found

    monkeypatch.setattr(Solver, "minimise", astray)
    with pytest.raises(ArithmeticError, match="misses the problem's conditions"):
        example("A").solve()


@pytest.mark.parametrize(
    ("x", "y", "z", "solves"),
    [
        (0, 0, 1, True),
        (0.5, 0, 0, True),
        (0, 0, 0, False),  # the middle level would pick z = 1
        (0, 0.5, 1, False),  # or y = 0
        (0.5, 0, 1, False),  # the bottom level would not
        (1.5, 0, 0, False),  # x is out of bounds
    ],
)
def test_the_check_sees_a_fault_at_each_level(x, y, z, solves):
    problem, leader, _ = jumping()
    problem.top.add_objective(leader)
    form = problem._read("lcp").form.as_lcp()
    point = np.array([x, y, z, 0.0])
    residual = max(verification.violation(form, point), verification.regret(form, point)[0])
    assert residual == 0 if solves else residual > 0.1


@pytest.mark.parametrize("method", METHODS)
def test_an_unbounded_problem_says_so(method):
    problem, x, z = bilevel()
    problem.bottom.add_objective(0.5 * z * z - x * z)
    problem.top.add_objective(2 * z - x, sense="max")
    result = problem.solve(method)
    assert (result.status, result.exact, result.bound) == ("unbounded", True, np.inf)
    assert result.to_array().isnull().all()


def test_a_quadratic_objective_without_a_limit_ends_with_a_warning():
    problem, x, z = bilevel()
    problem.bottom.add_objective(z * z - x * z)
    problem.top.add_objective(x * z, sense="max")
    with pytest.warns(UserWarning, match="may be unbounded"):
        result = problem.solve(time_limit=20)
    assert (result.status, result.exact) == ("unknown", False)


def test_an_unbounded_problem_that_scip_alone_calls_optimal():
    """For a large x[0] the bottom level hardly moves, and the top level gains without end."""
    problem, i, j = Problem(), pd.RangeIndex(2, name="i"), pd.RangeIndex(4, name="j")
    x = problem.top.add_variables(0, pd.Series([np.inf, 4], i), name="x")
    z = problem.bottom.add_variables(lower=0, coords=[j], name="z")
    F = xr.DataArray([[5, 5, 4, 2], [5, 5, 4, 2], [4, 4, 5, 4], [2, 2, 4, 4]], [j.rename("k"), j])
    E = xr.DataArray([[1, 0], [1, 0], [0, 1], [1, 2]], [j, i])
    unit_cost = (F / 2 * z).sum("j").rename(k="j") + (E * x).sum("i") - np.array([0, 0, 2, 3])
    problem.bottom.add_objective(unit_cost * z)
    problem.bottom.add_constraints(z.sum() <= 5 + x.sel(i=0, drop=True))
    problem.middle.add_objective(z * np.array([3, -2, 0, 1]))
    problem.top.add_constraints((z * np.array([2, 0, 1, 1])).sum() + x.sel(i=1, drop=True) <= 1)
    problem.top.add_objective((z * np.array([-3, -2, 0, 3])).sum() - (x * np.array([4, 3])).sum())
    assert problem.solve().status == "unbounded"


def test_a_distant_optimum_is_not_mistaken_for_unbounded():
    problem, x, z = bilevel()
    problem.bottom.add_objective(0.5 * z * z - 5e4 * z + x * z)
    problem.top.add_objective(z, sense="max")
    result = problem.solve()
    assert (result.status, result.objective, result.bound) == ("optimal", 5e4, pytest.approx(5e4))


def test_a_lower_level_without_an_optimum_makes_the_problem_infeasible():
    problem, x, z = bilevel(x=(0, 1))
    problem.bottom.add_objective(z, sense="max")
    problem.top.add_objective(x)
    assert problem.solve().status == "infeasible"


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_objectives_and_rows_do_not_matter(unit):
    problem, x, y, z = blank()
    problem.top.add_objective(unit * (z + y - x))
    problem.middle.add_objective(unit * (y + z), sense="max")
    problem.middle.add_constraints(unit * y <= unit * 0.25)
    problem.bottom.add_objective(unit * (z * z - x * z))
    result = problem.solve()
    assert [result[name] for name in "xyz"] == pytest.approx([1, 0.25, 0.5])
    assert (result.objective / unit, result.bound / unit) == pytest.approx((-0.25, -0.25))


@pytest.mark.parametrize("method", [*METHODS, "cuts"])
@pytest.mark.parametrize("upper", [1000, 333.31, 333.29])
def test_a_smooth_optimum_is_found_to_many_digits(method, upper):
    problem, x, z = bilevel(x=(0, 1000), z=(0, upper))
    problem.bottom.add_objective((z - x) ** 2)
    problem.top.add_objective((z - 333.3) ** 2)
    result = problem.solve(method, time_limit=60)
    assert (result.status, result.z) == ("optimal", pytest.approx(min(upper, 333.3), abs=1e-6))


def test_so_is_one_on_a_curved_row_and_beside_an_integer():
    problem, x, z = bilevel(x=(0, 1000))
    n, w = problem.top.add_variables(0, 5, integer=True), problem.top.add_variables(0, name="w")
    problem.bottom.add_objective((z - x) ** 2)
    problem.middle.add_objective(z)
    problem.top.add_constraints(z * z + w * w <= 500**2)
    problem.top.add_objective(3 * z + 4 * w + n, sense="max")
    result = problem.solve(time_limit=60)
    assert (result.z, result.w, result.objective) == pytest.approx((300, 400, 2505), abs=1e-5)


def test_an_integer_too_wide_for_binary_digits():
    problem = Problem()
    x = problem.top.add_variables(0, 5000, name="x", integer=True)
    z = problem.bottom.add_variables(0, name="z")
    problem.bottom.add_objective(z * z - x * z)
    problem.middle.add_objective(z)
    problem.top.add_constraints(z >= 10.2)
    problem.top.add_objective(x)
    assert [problem.solve(method, time_limit=60).x for method in METHODS] == [21, 21]


def test_a_time_out_without_a_point():
    result = from_draw(enumeration.draw(7)).solve(time_limit=0)
    assert (result.status, result.bound) == ("time_limit", -np.inf)
    assert result.objective.isnull()


def test_a_time_out_keeps_its_bound_and_its_best_point(monkeypatch):
    minimise = Solver.minimise

    def stopped(*args):
        found = minimise(*args)
        half = found.bound / 2
        return found._replace(status="time_limit", bound=half)

    monkeypatch.setattr(Solver, "minimise", stopped)
    result = example("A").solve(time_limit=60)
    assert (result.status, result.bound, result.x) == ("time_limit", 0.5, pytest.approx(1))
