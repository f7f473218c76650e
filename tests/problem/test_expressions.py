"""Arithmetic that linopy gets wrong in silence is right here, or refused."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from trilevel import Problem
from trilevel.problem.extract import read_objective

pytestmark = pytest.mark.filterwarnings("error")
T, ZONES = pd.RangeIndex(3, name="t"), pd.Index(["NO", "SE"], name="zone")
LATE = xr.DataArray([False, True, True], [T])


def test_a_price_times_a_shifted_quantity(semantics):
    problem = Problem()
    p = problem.top.add_variables(4, 4, [T], "p")
    z = problem.bottom.add_variables(0, coords=[T], name="z")
    problem.bottom.add_objective(p * z.shift(t=1) - z * z / 2, sense="max")
    problem.top.add_objective(p * z.shift(t=1))
    assert problem.solve().objective == pytest.approx(32)


def test_a_quantity_times_its_own_past(semantics):
    problem = Problem()
    z = problem.bottom.add_variables(0, coords=[T[:2]], name="z")
    problem.bottom.add_objective(3 * z - z * z + z * z.shift(t=1) / 2, sense="max")
    problem.top.add_objective(z)
    assert problem.solve().z.values == pytest.approx([2, 2])


PRODUCTS = [
    lambda p, z: z.shift(t=1) * p,
    lambda p, z: (z + 1).shift(t=1) * (p - 2),
    lambda p, z: (p + 3 * z - 1) * z.where(LATE),
    lambda p, z: z.shift(t=-1) ** 2,
    lambda p, z: p @ z.shift(t=1),
    lambda p, z: (z.sum() - p + 2) ** 2,
    lambda p, z: p * z.isel(t=[0, 2]).reindex(t=T),
    lambda p, z: p * z.isel(t=[2, 0, 1]),
    lambda p, z: z.groupby(LATE.rename("late")).sum().shift(late=1) * p,
    lambda p, z: z.rolling(t=2, min_periods=1).sum().shift(t=1) * p,
    lambda p, z: (z.loc[0] + z.loc[1]) * p + z.loc[2] * p.loc[0],
    lambda p, z: (p * z).sum("t") - (p * p).isel(t=[1, 0, 2]).sum(),
]


@pytest.mark.parametrize("formula", PRODUCTS)
def test_a_product_is_what_xarray_makes_of_the_same_numbers(formula, semantics):
    problem, v = Problem(), np.random.default_rng(0).normal(size=6)
    read = read_objective(formula(*(problem.top.add_variables(coords=[T]) for _ in "pz")), 6, "")
    p, z = (xr.DataArray(part, [T]) for part in (v[:3], v[3:]))
    expected = (p * z.shift(t=1) if formula is PRODUCTS[4] else formula(p, z)).sum()
    assert read.constant + read.linear @ v + v @ read.hessian @ v / 2 == pytest.approx(expected)


def zones():
    problem = Problem()
    x = problem.top.add_variables(pd.Series([1, 5], ZONES), pd.Series([1, 5], ZONES), name="x")
    y = problem.bottom.add_variables(coords=[ZONES[::-1]], name="y")
    problem.top.add_objective(x)
    problem.bottom.add_objective(y)
    return problem, x, y


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: (y - x >= 0,),
        lambda x, y: (x <= y,),
        lambda x, y: (y, ">=", x),
        lambda x, y: (y >= pd.Series([1, 5], ZONES),),
        lambda x, y: (y / xr.DataArray([1, 5], [ZONES]) >= 1,),
        lambda x, y: (pd.Series([5, 1], ZONES) * y >= 5,),
        lambda x, y: (y >= pd.Series({"DK": 9, "NO": 1, "SE": 5}).rename_axis("zone"),),
    ],
)
def test_entries_pair_by_label(row):
    problem, x, y = zones()
    problem.bottom.add_constraints(*row(x, y))
    assert problem.solve().y.to_series().to_dict() == pytest.approx({"NO": 1, "SE": 5})


HOLE, SHORT = pd.Series([1, np.nan], ZONES), pd.Series([1], ZONES[:1])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda x, y: (y <= HOLE,), "NaN"),
        (lambda x, y: (y, "<=", HOLE), "NaN"),
        (lambda x, y: (y <= np.nan,), "NaN"),
        (lambda x, y: (x * y <= HOLE,), "NaN"),
        (lambda x, y: (y - HOLE <= 0,), "NaN"),
        (lambda x, y: (y * HOLE <= 1,), "NaN"),
        (lambda x, y: (y / HOLE <= 1,), "NaN"),
        (lambda x, y: (x * y * HOLE <= 1,), "NaN"),
        (lambda x, y: (y <= SHORT,), "labels.*SE"),
        (lambda x, y: (y * SHORT <= 1,), "labels.*SE"),
        (lambda x, y: (y * x.sel(zone=["NO"]) <= 1,), "labels.*SE"),
        (lambda x, y: (y <= x.assign_coords(zone=["DK", "SE"]),), "labels.*NO.*DK"),
        (lambda x, y: (y.add(HOLE, join="inner") <= 1,), "NaN"),
        (lambda x, y: (x.model.linexpr((1, x), (1, y)) >= 0,), "zone"),
        (lambda x, y: (lambda m, k: 1 * y.at[k] <= HOLE[k], None, None, "cap", [ZONES]), "NaN"),
        (lambda x, y: (y @ HOLE <= 1,), "NaN"),
        (lambda x, y: (y.model.linexpr((HOLE, y), (1, y)) <= 1,), "NaN"),
        (lambda x, y: (y.sel(zone=["NO"]) * x.sel(zone=["SE"]) <= 1,), "labels.*NO.*SE"),
        (lambda x, y: (y <= zones()[1],), "another problem"),
    ],
)
def test_a_hole_in_the_data_is_refused(row, message):
    problem, x, y = zones()
    with pytest.raises(ValueError, match=message):
        problem.top.add_constraints(*row(x, y))
    assert "Constraints: none" in repr(problem.top)


@pytest.mark.parametrize(
    "row",
    [
        lambda x, y: (linopy.merge([1 * x, 1 * y]) >= 0,),
        lambda x, y: (linopy.merge([1 * x, 1 * y]), ">=", 0),
        lambda x, y: (x + linopy.merge([1 * x, 1 * y]) >= 0,),
    ],
)
def test_what_linopy_paired_by_position_is_refused(row):
    problem, x, y = zones()
    with pytest.warns(linopy.LinopySemanticsWarning), pytest.raises(ValueError, match="or sum"):
        problem.top.add_constraints(*row(x, y))
    assert linopy.options["semantics"] == "legacy"


@pytest.mark.parametrize("semantics", ["v1"], indirect=True)
@pytest.mark.parametrize("factor", [lambda p: p.shift(t=1), lambda p: p.where(LATE) + 0])
def test_under_v1_a_merged_expression_is_taken_and_an_absent_factor_is_zero(factor, semantics):
    problem = Problem()
    p, z = (problem.top.add_variables(coords=[T]) for _ in "pz")
    product = linopy.merge([1 * z, 2 * z]) * factor(p)
    problem.top.add_objective(product)
    read = read_objective(product, 6, "")
    assert (read.linear.any(), read.hessian.sum() / 2) == (False, 6)


@pytest.mark.parametrize(
    "row", [lambda z: z[1:] - z[:-1], lambda z: z[1:] >= z[:-1] + 1, lambda z: z + z[:1]]
)
def test_slices_with_other_labels_are_refused(row):
    with pytest.raises(ValueError, match=r"only one operand has the labels.*use shift"):
        row(Problem().bottom.add_variables(0, coords=[T]))


@pytest.mark.parametrize(
    ("step", "semantics", "expected"),
    [
        (lambda z: z.diff("t"), "legacy", [0, 1, 2]),
        (lambda z: z.diff("t"), "v1", [0, 1, 2]),
        (lambda z: z - z.shift(t=1), "legacy", [1, 2, 3]),
        (lambda z: z - z.shift(t=1), "v1", [0, 1, 2]),
    ],
    indirect=["semantics"],
)
def test_the_first_entry_has_no_step_but_a_shifted_one_is_zero(step, semantics, expected):
    problem = Problem()
    z = problem.bottom.add_variables(0, coords=[T], name="z")
    problem.bottom.add_constraints(step(z) >= 1)
    problem.bottom.add_objective(z)
    problem.top.add_objective(z)
    assert problem.solve().z.values == pytest.approx(expected)


@pytest.mark.parametrize("sign", ["=", "==", xr.DataArray(["==", "="], [ZONES[::-1]])])
def test_each_spelling_of_an_equality(sign):
    problem, x, y = zones()
    problem.bottom.add_constraints(-y, sign, -x)
    assert problem.solve().y.to_series().to_dict() == pytest.approx({"NO": 1, "SE": 5})
