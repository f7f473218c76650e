"""Strong structure: against brute force, against reformulation (6), and by pencil."""

import enumeration
import numpy as np
import pytest
import strong
from general_problems import METHODS, blank, from_draw

from trilevel import Problem
from trilevel.problem.optimum import Solver

SLOW = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:The best point found")
@pytest.mark.parametrize("seed", [2, *(pytest.param(k, marks=SLOW) for k in (0, 1, 3, 4))])
def test_enumeration_confirms_the_point_and_finds_no_better(seed):
    data = strong.mixed(seed)
    strong.confirm(data, strong.state(data)[0].solve(time_limit=60))


@pytest.mark.parametrize(("seed", "quadratic"), [(7, False), (4, True)])
def test_on_a_weak_problem_the_cuts_agree_with_the_lcp_reformulation(seed, quadratic):
    problem = from_draw(enumeration.draw(seed, quadratic))
    result = problem.solve("cuts")
    assert result.sizes["round"] > 1
    assert result.objective == pytest.approx(problem.solve().objective.item(), abs=1e-6)


def line(integer=False, most=2):
    """A line costs 3 a unit, less a subsidy. The firm would like to sell 3."""
    problem = Problem()
    subsidy = problem.top.add_variables(0, 5, name="subsidy")
    built = problem.middle.add_variables(0, most, name="built", integer=integer)
    output = problem.bottom.add_variables(0, name="output")
    problem.middle.add_objective((subsidy - 3) * built, sense="max")
    problem.bottom.add_objective((6 - output) * output, sense="max")
    problem.bottom.add_constraints(output <= 0.5 + built, name="line")
    return problem, subsidy, output


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("integer", [False, True])
def test_the_rounds_show_the_cuts_at_work(integer, solver):
    if solver == "gurobi":
        pytest.importorskip("gurobipy")
    problem, subsidy, output = line(integer)
    problem.top.add_objective(4 * output - subsidy + 1, sense="max")
    result = problem.solve(solver=solver)
    assert (result.method, result.status, result.exact) == ("cuts", "optimal", True)
    assert (result.objective, result.bound, result.line) == pytest.approx((8, 8, 1), abs=1e-5)
    rounds = result[["round_bound", "round_subsidy", "round_built", "round_regret"]].to_array()
    np.testing.assert_allclose(rounds.T, [[11, 0, 2, 6], [8, 3, 2, 0]], atol=1e-5)


def test_a_middle_level_that_has_no_optimum_at_some_decisions():
    problem, subsidy, _ = line(most=np.inf)
    problem.top.add_objective(subsidy, sense="max")
    result = problem.solve()
    assert (result.subsidy, result.round_regret[0]) == (pytest.approx(3, abs=1e-5), np.inf)


def jumping(upper=4, wanted=-1):
    """Up to x = 2 the middle level may build, and does. The top level would rather it did not."""
    problem = Problem()
    x = problem.top.add_variables(0, upper, name="x")
    y = problem.middle.add_variables(binary=True, name="y")
    z = problem.bottom.add_variables(0, name="z")
    problem.middle.add_objective(z, sense="max")
    problem.bottom.add_objective(z, sense="max")
    problem.bottom.add_constraints(z <= y)
    if upper < np.inf:
        problem.middle.add_constraints(x + 2 * y <= 4)
    problem.top.add_objective(wanted * x - 5 * z, sense="max")
    return problem, z


def test_an_optimum_that_is_not_attained_says_so():
    with pytest.warns(UserWarning, match="An optimum may not exist"):
        result = jumping()[0].solve()
    assert (result.status, result.bound, result.z) == ("feasible", pytest.approx(-2), 0)
    assert 2 < result.x < 2.001


@pytest.mark.parametrize("far", [2e2, 2e6])
def test_a_turn_that_lies_far_out_on_the_problems_own_scale(far):
    problem, x, y, z = blank()
    x.update(upper=np.inf)
    problem.top.add_constraints(problem.top.add_variables(0, 1) <= x + 1)
    problem.top.add_constraints(z <= x + 1)
    problem.top.add_objective(x + 2 * far * z)
    problem.middle.add_objective(z, sense="max")
    problem.middle.add_constraints(x + y <= far + 1)
    problem.bottom.add_objective(z, sense="max")
    problem.bottom.add_constraints(z <= y)
    assert problem.solve().x == pytest.approx(far + 1, abs=1e-3)


def test_the_price_of_a_row_that_reaches_the_middle_level_through_the_bottom_one():
    problem, x, y, z = blank()
    problem.top.add_objective(x)
    problem.middle.add_objective(10 * z - y, sense="max")
    problem.middle.add_constraints(y <= 0.25 + x, name="room")
    problem.bottom.add_objective((z - 2 * y) ** 2)
    assert problem.solve().room == pytest.approx(19)


def test_infeasible_and_unbounded_problems():
    problem, z = jumping(upper=2)
    problem.top.add_constraints(z <= 0.5)
    result = problem.solve()
    assert (result.status, result.exact, result.sizes["round"]) == ("infeasible", True, 1)
    with pytest.warns(UserWarning, match="may be unbounded"):
        assert jumping(np.inf, wanted=1)[0].solve().status == "unknown"


@pytest.mark.parametrize(("solves", "objective", "bound"), [(0, np.nan, np.inf), (2, -5, 0)])
def test_a_time_out_keeps_a_checked_point_and_a_true_bound(solves, objective, bound, monkeypatch):
    minimise, calls = Solver.minimise, iter(range(solves))

    def then_stop(self, matrices):
        self.deadline = 0 if next(calls, None) is None else self.deadline
        return minimise(self, matrices)

    monkeypatch.setattr(Solver, "minimise", then_stop)
    result = jumping()[0].solve()
    assert result.status == "time_limit"
    assert (result.objective.item(), result.bound) == pytest.approx((objective, bound), nan_ok=True)


@pytest.mark.parametrize("method", METHODS)
def test_the_papers_reformulations_refuse_and_name_the_remedy(method):
    problem, subsidy, _ = line()
    problem.top.add_objective(subsidy)
    for call in (problem.solve, problem.build):
        with pytest.raises(ValueError, match=r"'line' has a term in 'built'.*without a method"):
            call(method)
    with pytest.raises(ValueError, match="Leave out `tighten`"):
        problem.solve(tighten=False)
