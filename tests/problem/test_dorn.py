import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from trilevel.problem import dual

pytestmark = pytest.mark.filterwarnings("error")


def optimum(model):
    model.solve("highs", io_api="direct", output_flag=False, time_limit=5)
    assert model.termination_condition == "optimal"
    return model.objective.value


def random_program(seed, sense, curvature):
    """Every kind of bound and row, on two dimensions, with one masked entry."""
    rng = np.random.default_rng(seed)
    axes = [
        pd.Index(["free", "plain", "shifted"], name="kind"),
        pd.Index([2030, 2020], name="year"),
    ]
    rows = pd.Index(["<=", ">=", "="], name="row")

    def numbers(*more):
        return xr.DataArray(rng.normal(size=[*map(len, more), 3, 2]), [*more, *axes])

    model = linopy.Model()
    lower, upper = (xr.DataArray(v, axes[:1]) for v in ([-np.inf, 0, -0.5], [np.inf, 2, 0]))
    z = model.add_variables(lower, upper, axes, "z", mask=numbers() * 0 + [[1, 1], [1, 0], [1, 1]])
    limits = xr.DataArray([0.1, -0.1, 0], [rows])
    signs = xr.DataArray(rows.to_numpy(str), [rows])
    model.add_constraints(
        (z.fillna(0) * numbers(rows)).sum(["kind", "year"]), signs, limits, name="mixed"
    )
    model.add_constraints(z.sel(kind="free", drop=True) <= 3, name="high")
    model.add_constraints(z.sel(kind="free", drop=True) >= -3, name="low")
    cost = (z.fillna(0) * numbers()).sum()
    if curvature:
        a, b = (z.sel(kind=kind, drop=True) for kind in ("free", "shifted"))
        cost = cost + (a * a + a * b + b * b).sum()
    model.add_objective(cost if sense == "min" else -cost, sense=sense)
    return model


@pytest.mark.parametrize("curvature", [False, True])
@pytest.mark.parametrize(("seed", "sense"), [(0, "min"), (1, "max")])
def test_no_gap_and_the_multipliers_are_the_primal_shadow_prices(seed, sense, curvature):
    primal = random_program(seed, sense, curvature)
    model = dual(primal)
    assert model.objective.sense != sense
    assert optimum(model) == pytest.approx(optimum(primal), abs=1e-7)
    for name, constraint in primal.constraints.items():
        xr.testing.assert_allclose(model[f"p_{name}"].solution, constraint.dual, atol=1e-6)


def test_a_dual_found_by_hand(semantics):
    primal = linopy.Model()
    z = primal.add_variables(lower=0, name="z", scaling=10)
    primal.add_constraints(z >= 3, name="floor", scaling=0.1)
    primal.add_objective(0.5 * z * z - z)
    model = dual(primal)
    assert list(model.variables) == ["z", "p_floor"]
    assert (optimum(model), model["p_floor"].solution) == pytest.approx((1.5, 2))


def test_a_model_without_a_dual_is_refused():
    model = linopy.Model()
    z = model.add_variables(name="z")
    with pytest.raises(ValueError, match="no objective"):
        dual(model)
    model.add_objective(z * z, sense="max")
    with pytest.raises(ValueError, match=r"not convex, owing to its term in z \* z"):
        dual(model)
    model.add_variables(name="n", integer=True)
    with pytest.raises(ValueError, match="n is integer"):
        dual(model)
