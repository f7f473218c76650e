"""The models as printed, solved without any tightening."""

import enumeration
import numpy as np
import pytest
from general_problems import METHODS, example, from_draw

from trilevel import Problem
from trilevel.mip import solvers


def test_sizes_follow_the_formulas_of_section_2_5():
    problem = from_draw(enumeration.draw(0, quadratic=True, x_in_costs=True))
    n2, m2, n3, m3 = 1, 2, 3, 2
    expected = {
        "lcp": (n2 + m2 + 4 * (n3 + m3), n3 + m3 + 1),
        "strong-duality": (n2 + m2 + 2 * (n3 + m3) + 1, 0),
    }
    for method in METHODS:
        sizes = problem.build(method).sizes()
        pairs = sizes["linear_sos1"] + sizes["quadratic_sos1"]
        equalities = sizes["linear_equalities"] + sizes["quadratic_equalities"]
        assert (pairs, equalities) == expected[method]
        assert sizes.items() <= problem.solve(method).attrs.items()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
@pytest.mark.parametrize("seed", [10])
def test_the_printed_models_agree_with_enumeration(seed, method):
    data = enumeration.draw(seed)
    optimum = enumeration.best_vertex(data)
    assert optimum > enumeration.best_vertex(data, middle_chooses=False) + 1
    solution = solvers.solve(from_draw(data).build(method))
    assert solution.objective == pytest.approx(optimum, abs=1e-4)


def test_the_printed_lcp_model_finds_what_strong_duality_misses():
    assert solvers.solve(example("C").build()).objective == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "same", "optimum"),
    [("A", True, 2), ("B", False, None)],
)
def test_where_the_printed_strong_duality_model_misses(name, same, optimum):
    model = example(name).build("strong-duality")
    model.add_constraints(model["eps"] <= 100)
    if same:
        model.add_constraints(model["zb"] == model["z"])
    solution = solvers.solve(model)
    if optimum is None:
        assert solution.status == "infeasible"
    else:
        assert solution.objective == pytest.approx(optimum, abs=1e-3)


@pytest.mark.parametrize("method", [pytest.param("lcp", marks=pytest.mark.slow), "strong-duality"])
def test_solve_without_tightening_agrees_with_enumeration(method):
    data = enumeration.draw(8)
    result = from_draw(data).solve(method, tighten=False, time_limit=60)
    assert result.objective == pytest.approx(enumeration.best_vertex(data), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_printed_model_with_integers_free_variables_equalities_and_products(method):
    problem = Problem()
    n = problem.top.add_variables(0, 4, name="n", integer=True)
    x = problem.top.add_variables(0, 1, name="x")
    y, z = problem.middle.add_variables(name="y"), problem.bottom.add_variables(name="z")
    problem.top.add_constraints(n * x == 1.5)
    problem.top.add_objective(y + x * x)
    problem.middle.add_constraints(y == z + 1)
    problem.middle.add_objective(y)
    problem.bottom.add_constraints(z == n)
    problem.bottom.add_objective(z)
    result = problem.solve(method, tighten=False, time_limit=60)
    np.testing.assert_allclose([result[name] for name in "nxyz"], [2, 0.75, 3, 2], atol=1e-6)
    assert problem.build(method).sizes().items() <= result.attrs.items()


def test_the_built_model_solves_with_its_pairs_and_products():
    best = example("A").build().solve(time_limit=60)
    assert (best.x.item(), best.z.item()) == pytest.approx((1, 1), abs=1e-5)
