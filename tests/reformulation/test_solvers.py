import math
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from trilevel.reformulation.complementarity import ComplementarityModel
from trilevel.reformulation.solvers import solve

ITEM = pd.Index(["a", "b", "c"], name="item")


@pytest.fixture(params=["scip", "gurobi"])
def solver(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    return request.param


def test_complementarity_holds_entry_by_entry(solver, capfd):
    model = ComplementarityModel()
    present = xr.DataArray([True, True, False], [ITEM])
    z = model.add_variables(0, 10, coords=[ITEM], name="z", mask=present)
    model.add_complementarity(z, z - xr.DataArray([2, -3, 1], [ITEM]), "optimal")
    model.add_objective(z.sum(), sense="max")
    found = solve(model, solver)
    assert (found.status, found.objective, found.bound) == ("optimal", 2, 2)
    np.testing.assert_allclose(found.values["z"], [2, 0, np.nan])
    assert capfd.readouterr() == ("", "")


def test_products_broadcast_and_take_expressions(solver):
    model = ComplementarityModel()
    x = model.add_variables(0, 4, name="x")
    y = model.add_variables(0, xr.DataArray([1, 2, 3], [ITEM]), name="y")
    model.add_objective(model.add_product(4 - x, y, "area").sum() + 7 * x, sense="max")
    model.add_constraints(x <= 3, name="limit")
    found = solve(model, solver)
    assert found.objective == pytest.approx(27)
    np.testing.assert_allclose(found.values["area"], [1, 2, 3], atol=1e-5)


def test_integers_and_a_quadratic_objective(solver):
    model = ComplementarityModel()
    x = model.add_variables(0, 10, name="x", integer=True)
    model.add_objective(4.6 * x - x * x, sense="max")
    found = solve(model, solver)
    assert (float(found.values["x"]), found.objective) == pytest.approx((2, 5.2))


@pytest.mark.parametrize(("floor", "status"), [(0, "unbounded"), (1, "infeasible")])
def test_infeasible_and_unbounded_are_told_apart(solver, floor, status):
    model = ComplementarityModel()
    x, y = model.add_variables(name="x"), model.add_variables(floor, name="y")
    model.add_complementarity(y, y + 1, "pair")
    model.add_objective(x + y)
    found = solve(model, solver)
    assert (found.status, found.values) == (status, None)
    assert math.isnan(found.objective)
