"""Periods in tables, in files and from `combine`."""

import json

import numpy as np
import pandas as pd
import pytest
import rich_draws
import xarray as xr
from awkward import FORMATS
from pencil import two_towns
from pytest import approx

import trilevel
from trilevel import CaseError
from trilevel.cli import main

PERIODS = {"period": [2030, 2040], "weight": [3, 1], "year": [2030, 2040]}


def with_rows(periods=PERIODS, **added):
    """Two towns, with rows added to its tables."""
    tables = trilevel.to_tables(two_towns())
    for name, rows in added.items():
        tables[name] = pd.concat([tables.get(name), pd.DataFrame(rows)], ignore_index=True)
    return trilevel.load_case(tables | ({"periods": pd.DataFrame(periods)} if periods else {}))


def unit(source="coal", firm="f", **cells):
    return {"firm": firm, "source": source, "node": "A", "cost": 20, "capacity": 100} | cells


def test_a_row_that_names_a_period_overrides_the_others_there():
    wind = {"source": "wind"}
    case = with_rows(
        units=[unit(capacity=50), unit(period=2040), unit(period=2040), unit("gas", period=2040)],
        lines=[{"line": "A-B", "period": 2040, "capacity": 700}],
        sources=[{"source": "gas", "period": 2040, "emissions": 0.1, "renewable": False}],
        days=[{"day": 1, "period": 2040, "weight": 3}],
        firms=[{"firm": "g", "period": 2040, "conduct": 0.5}],
        demand=[{"node": "B", "day": 2, "period": 2030, "intercept": 99, "slope": 1}],
        availability=[
            wind | {"availability": 0.5},
            wind | {"node": "A", "day": 1, "availability": 0.2},
            wind | {"period": 2040, "availability": 0.7},
        ],
        costs=[{"source": "coal", "period": 2030, "day": 2, "cost": 25}],
    )
    here = case.sel(node="A")
    assert here["capacity"].sel(firm="f", source=["coal", "gas"]).values.tolist() == [
        [1050, 200],
        [0, 100],
    ]
    assert here["cost"].sel(firm="f", source="coal").values.tolist() == [[20, 25], [20, 20]]
    assert here["availability"].sel(firm="g", source="wind").values.tolist() == [
        [0.2, 0.5],
        [0.7, 0.7],
    ]
    assert here["emissions"].sel(firm="f", source="gas").values.tolist() == [0.4, 0.1]
    assert case["line_capacity"].values.tolist() == [[200, 700]]
    assert case["conduct"].values.tolist() == [[1, 1], [1, 0.5]]
    assert case["intercept"].sel(node="B", day="2").values.tolist() == [99, 160]
    assert case["weight"].values == approx(np.array([[0.25, 0.75], [0.8, 0.2]]))
    assert case["period_weight"].values.tolist() == [0.75, 0.25]
    result = trilevel.equilibrium(case, 7)
    for k, period in enumerate(case["period"].values):
        alone = trilevel.equilibrium(case.sel(period=period), 7)
        assert result["period_emissions"][k] == approx(alone["total_emissions"].item())
    xr.testing.assert_equal(trilevel.load_case(trilevel.to_tables(case)), case)


LINE = {"line": "new", "from": "A", "to": "B", "reactance": 1, "capacity": 5}
STORE = {"storage": "s", "firm": "f", "node": "A", "power": 1, "energy": 1, "cycle": "day"}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": [unit(period=2041)]}, "'units', row 3, column 'period': '2041' is not a period"),
        ({"periods": PERIODS | {"weight": [1, 0]}}, "row 1, column 'weight'.*above 0"),
        (
            {"periods": PERIODS | {"year": [2030, None]}},
            "row 1, column 'year'.*every period a year",
        ),
        ({"periods": PERIODS | {"year": [2030, 2040.5]}}, "row 1, column 'year'.*whole number"),
        ({"periods": PERIODS | {"period": [1, 1]}}, "row 1: it is a duplicate"),
        ({"periods": None, "units": [unit(period=2040)]}, "name periods, but the case has none"),
        ({"units": [unit("gas", year=2040)]}, "the column 'year' holds periods"),
        ({"nodes": [{"node": "C", "period": 2040}]}, "all periods share this table"),
        ({"lines": [LINE | {"period": 2040}]}, "no row for line 'new', .*period '2030'"),
        ({"lines": [LINE | {"line": "A-B", "period": 2040, "reactance": 2}]}, "only capacities"),
        (
            {"storage": [STORE, STORE | {"period": 2040, "node": "B"}]},
            "row 1.*all periods share it",
        ),
        ({"units": [unit(period=2040, max_investment=5)]}, "row 3.*period '2040'.*investment_cost"),
        (
            {"units": [unit("gas", period=2030, investment_cost=1)]},
            "'2040' is blank. What the unit",
        ),
        (
            {"units": [unit(period=2040, cost=90)], "costs": [{"source": "coal", "cost": 40}]},
            "'costs', row 0: it would override a cost",
        ),
        (
            {"availability": [{"source": "wind", "period": 2040, "availability": 0.3}]},
            "no row for .*source 'wind'.*period '2030'",
        ),
        (
            {"periods": PERIODS | {"year": 1}, "units": [unit(period=2040, investment_cost=1)]},
            "row 3.*scenarios of a year share what is built",
        ),
    ],
)
def test_faults_name_their_row(tables, message):
    with pytest.raises(CaseError, match=message):
        with_rows(**tables)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda x: x.sel(day=["1"]), {}, "period 'b': Only one .* has the day '2'"),
        (lambda x: x.assign(reactance=x["reactance"] * 2), {}, "reactance at line 'A-B', period"),
        (lambda x: x.assign(line_from="B", line_to="A"), {}, "line_from at line 'A-B'"),
        (lambda x: trilevel.combine({1: x}), {}, "has periods itself"),
        (lambda x: x.assign(cost=x["cost"] * np.nan), {}, "The case for period 'b'"),
        (lambda x: x, {"year": [2030]}, "one for each of 'a', 'b'"),
        (lambda x: x, {"year": {2030, 2040}}, "give a list or a dict"),
        (lambda x: x, {"weight": {"a": 1, "c": 1}}, "give a list or a dict"),
        (lambda x: x, {"weight": [1, [1, 2]]}, "must hold numbers"),
        (lambda x: x, {"year": [2030, None]}, "Give every period a year"),
        (lambda x: x, {"weight": [1, -1]}, "period_weight at period 'b' is -1"),
    ],
)
def test_combine_refuses(change, settings, message):
    with pytest.raises(CaseError, match=message):
        trilevel.combine({"a": two_towns(), "b": change(two_towns())}, **settings)


def test_combine_matches_labels_by_name_and_not_by_order():
    case = two_towns()
    mixed = trilevel.combine({"a": case, "b": case.isel(node=[1, 0], day=[1, 0])})
    xr.testing.assert_identical(mixed, trilevel.combine({"a": case, "b": case}))


def test_combine_takes_weights_and_years_by_their_labels():
    weight, year = pd.Series({"b": 3, "a": 1}), xr.DataArray([2040, 2030], {"period": ["b", "a"]})
    case = trilevel.combine(dict.fromkeys("ab", two_towns()), year, weight)
    assert case["period_weight"].values.tolist() == [0.25, 0.75]
    assert case["year"].values.tolist() == [2030, 2040]


def test_an_outage_in_one_period_is_stored():
    case = with_rows(lines=[{"line": "A-B", "period": 2040, "day": 2, "capacity": 0}])
    assert case["line_capacity"].values.tolist() == [[[200, 200], [200, 0]]]
    xr.testing.assert_equal(trilevel.load_case(trilevel.to_tables(case)), case)


def test_a_plant_that_is_first_offered_later_needs_no_earlier_row():
    case = with_rows(units=[unit("wind", period=2040, capacity=0, cost=0, investment_cost=1)])
    built = trilevel.equilibrium(case, 50)["investment"].sum(["firm", "source", "node"])
    assert built[0] == 0 and built[1] > 100


def test_a_users_own_coordinate_may_still_be_called_year_or_period():
    case = two_towns().assign_coords(year=("day", [2019, 2020]), period="winter")
    assert "period" not in trilevel.equilibrium(case, 0).variables


@pytest.mark.parametrize("seed", range(3))
def test_random_cases_are_stored_whole(seed, tmp_path):
    features = rich_draws.ALL - {"closed_lines"} | rich_draws.PRACTICE | {"projects"}
    case = trilevel.load_case(rich_draws.over_periods(seed, features))
    trilevel.save_case(case, path := tmp_path / FORMATS[seed % 3])
    loaded = trilevel.load_case(path)
    xr.testing.assert_allclose(loaded, case, rtol=1e-14, atol=0)


def test_the_command_line(capsys, tmp_path):
    taxes, target = "2030=10,2040=20,2050=40", tmp_path / "result"
    assert main(["equilibrium", "nordic-years", "--tax", taxes, "--output", str(target)]) == 0
    result = trilevel.load_result(target)
    row = ["2050", "0.20", "40.00", f"{result['period_production'].values[2]:,.2f}"]
    assert row in [line.split()[:4] for line in capsys.readouterr().out.splitlines()]
    assert result["investment"]["year"].values.tolist() == [2030, 2040, 2050]

    rising = ["--instrument", "tax growth=0.05 periods=2030,2040", "--json"]
    assert main(["solve", "nordic-years", "--damage", "50", *rising]) == 0
    printed = json.loads(capsys.readouterr().out)
    (rate,) = printed["rate"].values()
    assert printed["tax"] == approx([rate, rate * 1.05**10, 0]) and printed["period"][0] == "2030"
