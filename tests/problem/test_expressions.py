"""Arithmetic that linopy gets wrong in silence is right here, or refused."""

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from trilevel import Problem
from trilevel.mip.arrays import read_objective

pytestmark = [
    pytest.mark.usefixtures("semantics"),
    pytest.mark.filterwarnings("error"),
]
T, ZONES = pd.RangeIndex(3, name="t"), pd.Index(["NO", "SE"], name="zone")
LATE = xr.DataArray([False, True, True], [T])


def test_a_price_times_a_shifted_quantity():
    problem = Problem()
    p = problem.top.add_variables(4, 4, [T], "p")
    z = problem.bottom.add_variables(0, coords=[T], name="z")
    problem.bottom.add_objective(p * z.shift(t=1) - z * z / 2, sense="max")
    problem.top.add_objective(p * z.shift(t=1))
    assert problem.solve().objective == pytest.approx(32)


def test_a_quantity_times_its_own_past():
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
    lambda p, z: (p * z).sum("t") - (p * p).isel(t=[1, 0, 2]).sum(),
]


@pytest.mark.parametrize("formula", PRODUCTS)
def test_a_product_is_what_xarray_makes_of_the_same_numbers(formula):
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
        (lambda x, y: ((y * HOLE).sum() * x.sum() <= 1,), "NaN"),
        (lambda x, y: (((y + HOLE) - (x + HOLE)).simplify() <= 1,), "NaN"),
        (lambda x, y: ((y * HOLE - y * HOLE).simplify() <= 1,), "NaN"),
        (lambda x, y: ((y * HOLE).cumsum("zone") <= 1,), "NaN"),
        (lambda x, y: ((y + HOLE).groupby(pd.Series([0, 0], ZONES[::-1])).sum() <= 1,), "NaN"),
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


def test_a_masked_limit_is_no_hole(request):
    problem, _, y = zones()
    limit = HOLE if "legacy" in request.node.name else HOLE.fillna(0)
    problem.bottom.add_constraints(y >= -3)
    problem.bottom.add_constraints(y >= limit, mask=HOLE.notna())
    assert problem.solve().y.to_series().to_dict() == pytest.approx({"NO": 1, "SE": -3})


@pytest.mark.parametrize("semantics", ["legacy"], indirect=True)
class TestLegacySemantics:
    """linopy's v1 semantics refuse all of these by themselves."""

    @pytest.mark.parametrize("row", [lambda y: y - HOLE >= 0, lambda y: y * HOLE >= 1])
    def test_a_nan_in_a_masked_row_is_no_hole(self, row):
        problem, _, y = zones()
        problem.bottom.add_constraints(y >= -3)
        problem.bottom.add_constraints(row(y), mask=HOLE.notna())
        assert problem.solve().y.to_series().to_dict() == pytest.approx({"NO": 1, "SE": -3})

    @pytest.mark.parametrize("term", [lambda x, y: y * HOLE, lambda x, y: (y - HOLE) * x])
    def test_a_nan_in_an_objective_is_refused(self, term):
        problem, x, y = zones()
        problem.middle.add_objective(term(x, y))
        with pytest.raises(ValueError, match="middle objective is NaN"):
            problem.solve()

    @pytest.mark.parametrize(
        "factor",
        [
            lambda p: p.shift(t=1),
            lambda p: p.where(LATE),
            lambda p: p.to_linexpr().shift(t=1) + 0,
        ],
    )
    def test_an_absent_factor_is_zero_for_a_merged_expression_too(self, factor):
        problem = Problem()
        p, z = (problem.top.add_variables(coords=[T]) for _ in "pz")
        read = read_objective(linopy.merge([1 * z, 2 * z]) * factor(p), 6, "")
        assert (read.linear.any(), read.hessian.sum() / 2) == (False, 6)

    @pytest.mark.parametrize(
        "total",
        [
            lambda x, y: linopy.merge([1 * x, 1 * y]),
            lambda x, y: linopy.merge([1 * x, 1 * x]) - y,
            lambda x, y: linopy.merge([1 * x, 1 * x]) * HOLE,
            lambda x, y: x.model.linexpr((1, x), (1, y)),
        ],
    )
    def test_linopy_warns_where_its_own_rules_apply(self, total):
        with pytest.warns(linopy.LinopySemanticsWarning):
            total(*zones()[1:])


@pytest.mark.parametrize("row", [lambda z: z[1:] - z[:-1] >= 1, lambda z: z[1:] >= z[:-1] + 1])
def test_two_slices_pair_by_position_with_a_warning(row):
    problem = Problem()
    z = problem.bottom.add_variables(0, coords=[T], name="z")
    with pytest.warns(UserWarning, match="the slices pair by position.*use shift") as caught:
        problem.bottom.add_constraints(row(z))
    assert [warning.filename for warning in caught] == [__file__]
    problem.bottom.add_objective(z)
    problem.top.add_objective(z)
    assert problem.solve().z.values == pytest.approx([0, 1, 2])


def test_whole_variables_whose_labels_overlap_are_no_slices():
    problem = Problem()
    _, early, late = (problem.top.add_variables(coords=[t]) for t in (T, T[:2], T[1:]))
    with pytest.raises(ValueError, match="only one operand has the labels"):
        early + late
