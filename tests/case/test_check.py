import numpy as np
import pandas as pd
import pytest
import xarray as xr

from trilevel.case import CaseError, check_case
from trilevel.io.load import load_case


@pytest.fixture
def case():
    return check_case(load_case("nordic"))


def test_checking_twice_changes_nothing(case):
    case["weight"] = ("day", [1, 3, 7])
    once = check_case(case)
    assert once["weight"].values == pytest.approx(np.array([1, 3, 7]) / 11)
    xr.testing.assert_identical(check_case(once), once)


def test_the_input_is_neither_changed_nor_shared(case):
    case["weight"] *= 8760
    case["cost"].attrs = {}
    before = case.copy(deep=True)
    checked = check_case(case)
    assert checked["cost"].attrs == {"units": "€/MWh"}
    for variable in checked.data_vars.values():
        variable.values[...] = 0
    xr.testing.assert_identical(case, before)


def test_order_of_dimensions_and_integers_make_no_difference(case):
    edited = case.transpose("day", "node", ...).assign_coords(day=[1, 2, 3])
    edited["line_capacity"] = edited["line_capacity"].astype(int)
    edited["renewable"] = edited["renewable"].astype(int)
    checked = check_case(edited)
    xr.testing.assert_identical(checked, case)
    assert checked["line_capacity"].dtype == float
    assert checked["renewable"].dtype == bool


def test_fewer_dimensions_are_broadcast_by_name(case):
    case["availability"] = 0.5
    case["cost"] = ("node", [1, 2, 3, 4, 5])  # as many nodes as firms
    checked = check_case(case)
    assert checked["availability"].shape == (5, 9, 5, 3)
    assert (checked["availability"] == 0.5).all()
    assert (checked["cost"].sel(node="NO") == 3).all()


@pytest.mark.parametrize("dim", ["day", "firm", "source", "line"])
def test_a_selected_label_gets_its_dimension_back(case, dim):
    one = check_case(case.isel({dim: 1}))
    xr.testing.assert_identical(one, check_case(case.isel({dim: [1]})))
    assert one[dim].values.tolist() == [case[dim].values[1]]
    assert one["weight"].sum() == pytest.approx(1)


def test_where_and_concat_may_repeat_variables(case):
    later = check_case(case.where(case["day"] != "1", drop=True))
    xr.testing.assert_identical(later, check_case(case.sel(day=["2", "3"])))
    joined = xr.concat([case.sel(day=["1"]), case.sel(day=["2", "3"])], "day", data_vars="all")
    xr.testing.assert_identical(check_case(joined), case)


def test_lines_may_go_or_have_no_capacity(case):
    assert check_case(case.drop_sel(line="FI-SE")).sizes["line"] == 5
    assert check_case(case.drop_dims("line"))["reactance"].shape == (0,)
    assert check_case(case.drop_dims("line").sel(node="DK")).sizes["node"] == 1
    assert (check_case(case.assign(line_capacity=0))["line_capacity"] == 0).all()


def test_a_dropped_node_names_the_lines_to_drop(case):
    with pytest.raises(CaseError, match=r"drop_sel\(line=\['FI-BA', 'SE-BA'\]\)"):
        check_case(case.drop_sel(node="BA"))
    assert check_case(case.drop_sel(node="BA", line=["FI-BA", "SE-BA"])).sizes["node"] == 4


def test_dates_become_text_and_hours_are_sorted():
    case = load_case("nordic-hourly")
    edited = case.isel(hour=slice(None, None, -1))
    checked = check_case(edited.assign_coords(day=pd.date_range("2030-01-01", periods=3)))
    assert checked["day"].values.tolist() == ["2030-01-01", "2030-01-02", "2030-01-03"]
    np.testing.assert_array_equal(checked["intercept"], case["intercept"])


def test_an_edit_is_not_cut_to_the_width_of_the_old_text(case):
    case["name"].loc["FI"] = "Finland and the Åland islands"
    assert check_case(case)["name"].values[0] == "Finland and the Åland islands"


@pytest.mark.parametrize(
    ("name", "where", "value", "message"),
    [
        ("capacity", ("Sweden", "hydro", "SE"), -1, "firm 'Sweden', source 'hydro', node 'SE'"),
        ("capacity", ("Sweden", "coal", "SE"), 5, "cost at firm 'Sweden'.*needs a cost"),
        ("emissions", ("Sweden", "coal", "SE"), np.nan, "emissions at firm 'Sweden'"),
        ("availability", ("Sweden", "solar", "SE", "2"), 1.01, "day '2' is 1.01.*0 to 1"),
        ("slope", ("DK", "2"), 0, "slope at node 'DK', day '2' is 0.*above 0"),
        ("slope", ("DK", "2"), np.nan, "all times or at none"),
        ("intercept", "DK", np.nan, "intercept at node 'DK'"),
        ("weight", "3", -0.1, "weight at day '3'"),
        ("reactance", "SE-NO", 0, "reactance at line 'SE-NO' is 0"),
        ("line_capacity", "SE-NO", np.nan, "line_capacity at line 'SE-NO' is blank"),
        ("line_capacity", "SE-NO", -np.inf, "or inf for no limit"),
        ("line_capacity_reverse", "SE-NO", -1, "line_capacity_reverse at line 'SE-NO'"),
        ("line_to", "SE-NO", "SE", "is 'SE'. So both ends are one node"),
        ("line_to", "SE-NO", "no", "Did you mean 'NO'"),
    ],
)
def test_a_bad_value_is_named(case, name, where, value, message):
    case[name].loc[where] = value
    with pytest.raises(CaseError, match=message):
        check_case(case)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda c: c.assign(line_capcity=1), "Did you mean 'line_capacity'"),
        (lambda c: c.drop_vars("cost"), "no variable 'cost'"),
        (lambda c: c.drop_vars("lat"), "both, or neither"),
        (lambda c: c.drop_vars("day"), "no day labels"),
        (lambda c: c.isel(day=[]), "no day"),
        (lambda c: c.isel(day=[0, 0]), "'1' occurs more than once"),
        (lambda c: c.assign(capacity=c["capacity"] * c["weight"]), "cannot vary by 'day'"),
        (lambda c: c.assign(cost="cheap"), "must hold numbers"),
        (lambda c: c.assign(renewable=0.5), "True or False"),
        (lambda c: c.assign(conduct=2), "conduct at firm 'Finland'"),
        (lambda c: c.assign(ramp=20), "ramp at firm 'Finland'.*is 20.*write 20 % or 0.2"),
        (lambda c: c.assign(link_capacity=1), "no links"),
        (lambda c: c.assign_coords(link=["a"]), "no variable 'link_from'"),
        (lambda c: c.assign_coords(hour=[0.5]), "whole numbers"),
        (lambda c: c.assign(slope=np.nan, intercept=np.nan), "No node has demand"),
        (lambda c: "nordic", "load_case"),
    ],
)
def test_a_bad_edit_is_named(case, edit, message):
    with pytest.raises(CaseError, match=message):
        check_case(edit(case))


def test_a_coordinate_may_hold_a_note(case):
    xr.testing.assert_identical(check_case(case.assign(area=1).set_coords("area")), case)


def test_a_huge_case_is_refused_before_it_is_broadcast(case):
    case = case.isel(day=0, drop=True).assign_coords(day=range(2000), hour=range(2000))
    with pytest.raises(CaseError, match=r"too large.*2,000 days x 2,000 hours"):
        check_case(case)
