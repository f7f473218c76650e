import copy
import pickle

import pandas as pd
import pytest
import xarray as xr

from trilevel import ComplementarityModel, dual

ITEM = pd.Index(["a", "b", "c"], name="item")
FIRST_TWO = xr.DataArray([True, True, False], [ITEM])


@pytest.mark.filterwarnings("error")
def test_sizes_leave_out_helpers_masked_entries_and_inequalities():
    model = ComplementarityModel()
    x = model.add_variables(0, name="x")
    z = model.add_variables(0, coords=[ITEM], name="z", mask=FIRST_TWO)
    total = model.add_shorthand(z.fillna(0).sum(), "total")
    product = model.add_product(x + 1, z, "product").fillna(0)
    # A product that is multiplied by zero leaves its row linear.
    model.add_complementarity(z, xr.DataArray([1, 0, 1], [ITEM]) * product + x, "pairs")
    model.add_complementarity(x, total - 1, "pair")
    model.add_constraints(product.sum() == 1, name="quadratic")
    model.add_constraints(z.fillna(0) == x, name="linear", mask=FIRST_TWO)
    model.add_constraints(x <= 1, name="inequality")
    assert model.sizes() == {
        "variables": 3,
        "linear_sos1": 2,
        "quadratic_sos1": 1,
        "linear_equalities": 2,
        "quadratic_equalities": 1,
    }


def test_a_mask_picks_the_pairs():
    model = ComplementarityModel()
    z = model.add_variables(0, coords=[ITEM], name="z")
    slack = model.add_complementarity(z, z - 1, "pairs", mask=~FIRST_TWO)
    assert model.pairs["pairs"].tolist() == [[z.labels.values[2], slack.labels.values[2]]]


def test_a_pair_needs_a_non_negative_variable_for_each_row():
    model = ComplementarityModel()
    free, z = model.add_variables(name="free"), model.add_variables(0, coords=[ITEM], name="z")
    with pytest.raises(ValueError, match="give 'free' a lower bound of 0"):
        model.add_complementarity(free, free + 1, "pair")
    with pytest.raises(ValueError, match="'free' lacks the dimensions"):
        model.add_complementarity(free, z + 1, "pair")


def test_solve_heeds_pairs_and_products_and_hides_helpers():
    model = ComplementarityModel()
    x, z = model.add_variables(0, 3, name="x"), model.add_variables(0, 9, name="z")
    model.add_complementarity(z, z - x + 1, "response")  # z = max(x − 1, 0)
    model.add_constraints(model.add_product(x, z, "x z") <= 2)
    model.add_objective(1 * z, sense="max")
    best = model.solve(time_limit=20)
    assert {name: x.item() for name, x in best.items()} == pytest.approx({"x": 2, "z": 1})
    assert (best.status, best.objective) == ("optimal", pytest.approx(1))

    model.add_constraints(z >= 2)
    none = model.solve(time_limit=20)
    assert (none.status, list(none)) == ("infeasible", [])


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda m, z: m.add_sos_constraints(z, 1, "step"), "'z' is .* special ordered set"),
        (lambda m, z: m.add_variables(1, 2, name="w", semi_continuous=True), "'w' is semi-cont"),
        (
            lambda m, z: m.add_indicator_constraints(
                m.add_variables(binary=True), 1, z.sum() <= 1, name="switch"
            ),
            "'switch' is an indicator",
        ),
    ],
)
def test_what_the_solver_would_not_be_told_is_refused(add, message):
    model = ComplementarityModel()
    z = model.add_variables(0, 1, [pd.RangeIndex(2, name="step")], "z")
    model.add_objective(-z.sum())
    add(model, z)
    with pytest.raises(ValueError, match=message):
        model.solve(time_limit=20)


def test_a_model_with_products_has_no_dual():
    model = ComplementarityModel()
    x = model.add_variables(0, 1, name="x")
    model.add_objective(x - model.add_product(x, x, "square"))
    with pytest.raises(ValueError, match="products"):
        dual(model)


def response():
    """z = max(x − 1, 0), so z is 2 at most, where x z is 6."""
    model = ComplementarityModel()
    model.add_variables(0, 1, name="idle")
    x, z = model.add_variables(0, 3, name="x"), model.add_variables(0, 9, name="z")
    model.add_complementarity(z, z - x + 1, "response")
    model.add_objective(1 * model.add_product(x + 0, z, "x z"), sense="max")
    return model


@pytest.mark.parametrize(
    "twin",
    [ComplementarityModel.copy, copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))],
)
def test_a_copy_has_pairs_and_products_of_its_own(twin):
    model = response()
    other = twin(model)
    assert other.solve(time_limit=20).objective == pytest.approx(6)
    other.remove_constraints("response")
    assert other.solve(time_limit=20).objective == pytest.approx(27)
    assert (other.sizes()["linear_sos1"], model.sizes()["linear_sos1"]) == (0, 1)
    assert model.solve(time_limit=20).objective == pytest.approx(6)


@pytest.mark.filterwarnings("ignore:Removing variable")
@pytest.mark.parametrize(
    "remove",
    [
        lambda m: m.remove_variables("response (slack)"),
        lambda m: m.remove_variables("x"),
        lambda m: m.remove_variables("z"),
        lambda m: m.remove_variables("x z"),
        lambda m: m.remove_constraints("x z (left)"),
        lambda m: m.constraints.remove("response"),
    ],
)
def test_a_pair_or_a_product_that_has_lost_a_part_is_refused(remove):
    model = response()
    remove(model)
    with pytest.raises(ValueError, match="needs was removed"):
        model.solve(time_limit=20)


def test_any_other_variable_may_go():
    model = response()
    model.remove_variables("idle")
    assert model.solve(time_limit=20).objective == pytest.approx(6)


def test_no_file_is_written_without_the_pairs(tmp_path):
    with pytest.raises(ValueError, match="would leave out"):
        response().to_file(tmp_path / "model.lp")


def test_a_pair_whose_labels_are_in_another_order_is_refused():
    model = ComplementarityModel()
    z = model.add_variables(0, coords=[ITEM], name="z")
    with pytest.raises(ValueError, match="item"):
        model.add_complementarity(z, (z - 1).sel(item=ITEM[::-1]), "pairs")
