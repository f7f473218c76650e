import math
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from trilevel.mip.complementarity import ComplementarityModel
from trilevel.mip.solvers import solve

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
    model.add_complementarity(z, z.fillna(0) - xr.DataArray([2, -3, 1], [ITEM]), "optimal")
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


@pytest.mark.parametrize(
    "scaling", [{"x": 10}, {"z": 0.01}, {"row": 10}, {"aim": 10}, {"x": 4, "z": 3, "aim": 0.2}]
)
def test_scaling_changes_no_answer(scaling):
    model = ComplementarityModel()
    x = model.add_variables(0, 3, name="x", scaling=scaling.get("x", 1))
    z = model.add_variables(0, name="z", scaling=scaling.get("z", 1))
    w = model.add_variables(name="w", scaling=scaling.get("z", 1))
    model.add_complementarity(z, z - x + 1, "response")
    model.add_constraints(w <= model.add_product(x, z, "x z"), scaling=scaling.get("row", 1))
    model.add_objective(x + z + 20 * w - w * w, sense="max", scaling=scaling.get("aim", 1))
    best = model.solve(time_limit=20)
    found = [best.x, best.z, best.w, best.objective, best.bound]
    assert found == pytest.approx([3, 2, 6, 89, 89], abs=1e-4)


def test_a_smooth_optimum_is_found_to_many_digits(solver):
    model = ComplementarityModel()
    x, z = model.add_variables(0, 9, name="x"), model.add_variables(0, name="z")
    model.add_complementarity(z, z - x + 1, "response")
    model.add_objective(model.add_product(z, z, "square") - 6.666 * z)
    assert model.solve(solver, 20).z == pytest.approx(3.333, abs=1e-7)


def market_split(rows=6, items=60):
    """A small model whose optimum takes hours to prove, though any choice is feasible."""
    weights = xr.DataArray(np.random.default_rng(0).integers(100, size=(rows, items)))
    weights = weights.assign_coords(dim_0=range(rows), dim_1=range(items))
    model = ComplementarityModel()
    chosen = model.add_variables(coords=[weights.indexes["dim_1"]], name="chosen", binary=True)
    miss = model.add_variables(0, coords=[weights.indexes["dim_0"]], name="miss")
    model.add_constraints((weights * chosen).sum("dim_1") + miss == weights.sum("dim_1") // 2)
    model.add_objective(-miss.sum(), sense="max")
    return model


def test_a_time_out_returns_its_best_point_and_its_bound(solver):
    found = solve(market_split(), solver, time_limit=0.3)
    assert found.status == "time_limit"
    assert found.objective == pytest.approx(-found.values["miss"].sum().item())
    assert found.objective < found.bound <= 1e-6


def test_a_time_out_before_the_start_has_no_point_and_no_bound(solver):
    found = solve(market_split(), solver, time_limit=0)
    assert (found.status, found.values) == ("time_limit", None)
    assert found.bound >= 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_ctrl_c_stops_a_solve(solver):
    script = f"""
import runpy, signal
from trilevel.mip import solvers

signal.signal(signal.SIGINT, signal.default_int_handler)
model = runpy.run_path({__file__!r})["market_split"]()
solvers.solve(model, {solver!r}, time_limit=0)  # load the solver
try:
    print("ready", flush=True)
    solvers.solve(model, {solver!r}, time_limit=100)
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"ready\n"
            time.sleep(1)  # let the search begin
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()


def test_a_missing_gurobi_names_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(ImportError, match=r"pip install gurobipy.*'scip'"):
        solve(market_split(), "gurobi")


def test_the_size_limit_of_gurobi_names_the_remedy(monkeypatch):
    gurobipy = pytest.importorskip("gurobipy")

    def refuse(model):
        raise gurobipy.GurobiError(gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED, "Model too large")

    monkeypatch.setattr(gurobipy.Model, "optimize", refuse)
    with pytest.raises(ValueError, match=r"66 variables.*free licence.*'scip'"):
        solve(market_split(), "gurobi")


def test_an_unknown_solver_is_refused():
    with pytest.raises(ValueError, match="Choose one of 'scip', 'gurobi'"):
        solve(market_split(), "highs")


def test_a_failure_inside_scip_names_a_remedy(monkeypatch):
    import pyscipopt

    class Failing(pyscipopt.Model):
        def optimizeNogil(self):
            raise Exception("SCIP: error in LP solver!")

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    model = ComplementarityModel()
    model.add_objective(1 * model.add_variables(0, 1, name="x"))
    with pytest.raises(ArithmeticError, match=r"LP solver.*another method"):
        solve(model)
