import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from awkward import LABELS, as_stored, awkward_case

from trilevel import CaseError, accounts, equilibrium, frontier, load_case, solve
from trilevel.io.save import save_case
from trilevel.io.stored import load_result, save_result

STORED = Path(__file__).parents[1] / "stored"
formats = pytest.mark.parametrize("suffix", ["", ".xlsx", ".nc"])


def assert_comes_back(dataset, path):
    save_result(dataset, path)
    loaded = load_result(path)
    xr.testing.assert_identical(loaded, as_stored(dataset, path))
    assert list(loaded.data_vars) == list(dataset.data_vars)
    for name, variable in dataset.variables.items():
        assert loaded[name].dtype == variable.dtype, name


@pytest.fixture(scope="module")
def results():
    nordic = load_case("nordic")
    return [
        solve(nordic, weight=0.4, market="bilateral"),
        frontier(nordic),
        solve(load_case("two-node"), emission_cap=0, max_tax=1),
    ]


@formats
def test_real_results_come_back_whole(tmp_path, suffix, results):
    for result in results:  # each takes the place of the one before
        assert_comes_back(result, tmp_path / f"result{suffix}")


@pytest.mark.parametrize(("seed", "suffix"), [(0, ""), (1, ".xlsx"), (2, ".nc")])
def test_random_awkward_datasets_come_back_whole(tmp_path, suffix, seed):
    assert_comes_back(awkward_case(seed).set_coords("renewable"), tmp_path / f"result{suffix}")


@formats
def test_every_type_comes_back_whole(tmp_path, suffix):
    rng = np.random.default_rng(0)
    sparse = np.zeros((400, 300))
    sparse[3, :3] = 1.5, np.nan, -2
    dataset = xr.Dataset(
        {
            "tax": ((), np.nan, {"units": "EUR/t"}),
            "verdict": "=1+1",
            "price": (("node", "hour"), rng.normal(size=(len(LABELS), 2)), {"units": "€/(MW h)"}),
            "congested": (("hour", "step"), [[True, False, True]] * 2),
            "event": ("step", ["", "coal stops; gas, too", "1.500"]),
            "bound": ("step", [np.inf, -np.inf, 1.234]),
            "count": ("step", np.array([1, -2, 3], "int32"), {"units": "days"}),
            "small": ("step", np.array([0.1, 1e-30, np.nan], "float32")),
            "flow": (("line", "hour"), np.zeros((0, 2))),
            "sparse": (("a", "b"), sparse),
        },
        {
            "node": np.array(LABELS, object),
            "hour": [7, 3],
            "line": np.array([], object),
            "line_from": ("line", np.array([], str)),
            "when": ("hour", pd.to_datetime(["2030-01-01 07:00", "2030-01-01 03:00"])),
            "market": "poolco",
        },
        {"status": "optimal", "bound": np.inf, "seconds": 0.1, "tighten": False, "reason": ""},
    )
    assert_comes_back(dataset, tmp_path / f"result{suffix}")


NAMES = [
    *(
        "t",
        "T",
        "a/b",
        "a_b",
        "ab",
        "a b",
        " a",
        "",
        "_",
        "€",
        "Sähkö",
        "Sa\u0308hko\u0308",
        "東京",
    ),
    *("x" * 32, "x" * 33, "x" * 300, "price", "price (MW)", "price_mw", "1", "01", "=1+1", "true"),
    *("summary", "by_t", "name", "value", "trilevel-result", "units", "con", "History", "a\nb"),
    *("a[0]", "a:b", "a'", "../a", "coordinates", "format_version", "trilevel", "_FillValue"),
]
VALUES = [
    [0.0, 1.234, 1e-300, -np.inf, np.inf, np.nan, 0.1 + 0.2, 1500.0],
    [True, False],
    [0, -1, 2**63 - 1, 7],
    ["", "tax", "1,5 t", "1.500", "inf", "TRUE", " <a> & {b} ", "#N/A"],
]
ATTRIBUTES = [[0.5, np.inf], [1.0], [], -np.inf, None, True, "days since 2030-01-01", "a\x1b", 3]


def any_dataset(seed):
    rng = random.Random(seed)
    sizes = {name: rng.randint(0, 3) for name in rng.sample(NAMES, 4)}

    def attributes():
        return {name: rng.choice(ATTRIBUTES) for name in rng.sample(NAMES, 3)}

    def variable(dims):
        shape = [sizes[dim] for dim in dims]
        values = np.random.default_rng(rng.getrandbits(32)).choice(rng.choice(VALUES), shape)
        return dims, values, attributes()

    names = rng.sample([name for name in NAMES if name not in sizes], 8)
    variables = {name: variable(rng.sample(list(sizes), rng.randint(0, 3))) for name in names}
    coords = {name: variables.pop(name) for name in names[:2]}
    coords |= {dim: variable([dim]) for dim in list(sizes)[:3]}  # labels may be blank, or repeat
    return xr.Dataset(variables, coords, attributes())


@formats
@pytest.mark.parametrize("seed", range(10))
def test_any_names_labels_and_attributes_come_back_whole(tmp_path, suffix, seed):
    dataset = any_dataset(seed)
    assert_comes_back(dataset, tmp_path / f"result{suffix}")
    xr.testing.assert_identical(dataset, any_dataset(seed))


@formats
def test_a_sweep_with_instruments_and_a_users_variables_comes_back_whole(tmp_path, suffix):
    long = "a_dimension_with_a_name_of_over_31_characters"
    dataset = xr.Dataset(
        {
            "rate": (("tax", "instrument"), [[0, np.inf], [1.234, 2], [3, 4]], {"units": "€/t"}),
            "built": (("tax", "project"), [[True], [False], [True]]),
            "z": (("t", "T"), [[1.0, 2], [3, 4]]),
            "Z": (("a/b", long), [[5.0]]),
            "a/b rent": ("a/b", [6.0]),
        },
        {"tax": [0, 1.234, 1e3], "instrument": ["tax", "FI, coal"], "t": [1, 2], "T": ["a", "b"]},
        {"open_taxes": [22.5, np.inf], "bound": np.inf},
    ).assign_coords(project_line=("project", [""]))
    assert_comes_back(dataset, tmp_path / f"result{suffix}")


def test_no_variable_displaces_a_table_of_the_case(tmp_path):
    case = load_case("two-node")
    save_case(case, tmp_path)
    assert_comes_back(xr.Dataset({"demand": (("a", "b"), [[1.0]])}), tmp_path)
    xr.testing.assert_identical(load_case(tmp_path), case)


def test_tables_are_tidy_have_units_and_may_be_sorted(tmp_path):
    result = equilibrium(load_case("nordic"), tax=23)
    save_result(result, tmp_path)
    price = pd.read_csv(tmp_path / "price.csv", converters={2: float})
    assert list(price) == ["node", "day", f"price ({result['price'].attrs['units']})"]
    assert price.iloc[0].tolist() == ["FI", 1, pytest.approx(65.236, abs=1e-3)]
    price.sort_values("day").to_csv(tmp_path / "price.csv", sep=";", decimal=",", index=False)
    xr.testing.assert_identical(load_result(tmp_path), result)
    price[1:].to_csv(tmp_path / "price.csv", index=False)
    with pytest.raises(ValueError, match="14 rows of 15"):
        load_result(tmp_path)
    (tmp_path / "price.csv").unlink()
    with pytest.raises(ValueError, match="lacks the table 'price'"):
        load_result(tmp_path)


def test_a_summary_saved_with_semicolons_shows_its_decimal_mark_in_any_row(tmp_path):
    result = xr.Dataset({"tax": 12.345, "surplus": 0.5})
    save_result(result, tmp_path)
    (tmp_path / "summary.csv").write_text("name;value\ntax;12,345\nsurplus;0,5\n")
    xr.testing.assert_identical(load_result(tmp_path), result)


def test_a_case_and_its_result_can_share_a_folder(tmp_path):
    case = load_case("two-node")
    save_case(case, tmp_path)
    save_result(equilibrium(case, tax=0), tmp_path)
    assert_comes_back(frontier(case), tmp_path)
    assert not (tmp_path / "price.csv").exists()
    xr.testing.assert_identical(load_case(tmp_path), case)


@formats
def test_a_case_is_not_a_result(suffix):
    with pytest.raises(ValueError, match="load_case"):
        load_result(STORED / f"case-v1{suffix}")
    with pytest.raises(CaseError, match="load_result"):
        load_case(STORED / f"result-v1{suffix}")


@formats
def test_a_newer_format_is_refused(tmp_path, suffix, monkeypatch):
    for module in ("store", "netcdf"):
        monkeypatch.setattr(f"trilevel.io.files.{module}.FORMAT_VERSION", 99)
    save_result(xr.Dataset({"tax": 1.0}), tmp_path / f"result{suffix}")
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        load_result(tmp_path / f"result{suffix}")


@formats
def test_results_stored_in_version_1_still_open(suffix):
    result = load_result(STORED / f"result-v1{suffix}")  # two-node, at a tax of 45
    assert result["price"].values.ravel() == pytest.approx([50, 60])
    assert result["congested"].item() is True
    assert result["line_to"].item() == "south"
    assert result.attrs["status"] == "optimal"
    curve = load_result(STORED / f"frontier-v1{suffix}")
    assert curve["tax"].values == pytest.approx([0, 30, 60])
    assert curve["total_emissions"].values == pytest.approx([60, 20, 0])


def stored_in(version, name, suffix, variables):
    """A sample, once it is known to have all its variables and to match the other formats."""
    path = STORED / f"{name}-v{version}{suffix}"
    result, exact = load_result(path), load_result(path.with_suffix(".nc"))
    xr.testing.assert_identical(result, exact if version == 2 else as_stored(exact, path))
    assert (len(result.variables), result.attrs["format_version"]) == (variables, version)
    return result


@formats
def test_storage_investment_and_instruments_stored_in_version_2_still_open(suffix):
    # New wind costs 9 less a subsidy of 1, and the battery evens out the prices 10 - Q and 22 - Q.
    result = stored_in(2, "result", suffix, 42)
    assert result["price"].loc["town", "01"].values == pytest.approx([8, 8])
    assert result["investment"].loc["Sähkö", :, "town"].values == pytest.approx([0, 4])
    assert result["storage_output"].loc["battery", "01"].values == pytest.approx([-6, 6])
    assert result["storage_level"].loc["battery", "01"].values == pytest.approx([6, 0])
    assert result["rate"].to_series().to_dict() == {"tax in NA": 2, "subsidy to wind": 1}
    assert result["rate_units"].values.tolist() == ["€/t", "€/MWh"]
    assert result["investment"].attrs["units"] == "MW"
    assert result["zone"].item() == "NA"
    by_zone = accounts(result).sel(zone="NA")
    assert (by_zone["consumers"], result["subsidy_cost"]) == pytest.approx((50, 4))


@formats
def test_projects_stored_in_version_2_still_open(suffix):
    result = stored_in(2, "projects", suffix, 38)  # two-node at 45 €/t, with 5 MW more
    assert result["built"].loc["wider"].item() is True
    assert result["project_line"].item() == "north-south"
    assert result["building_cost"].item() == pytest.approx(87600 / 8760)
    assert result["flow"].item() == pytest.approx(35)
    assert result["price"].values.ravel() == pytest.approx([155 / 3, 175 / 3])
    assert result.attrs["operator"] == "surplus"


@formats
def test_a_frontier_stored_in_version_2_still_opens(suffix):
    curve = stored_in(2, "frontier", suffix, 11)
    assert curve["tax"].values == pytest.approx([0, 30, 30.4906, 30.4906, 35, 55], abs=1e-4)
    assert curve["total_emissions"].values[[0, 1, 4, 5]] == pytest.approx([60, 20, 40 / 3, 0])
    assert curve["built"].values.ravel().tolist() == [False] * 3 + [True] * 3
    assert curve["event"][3] == "builds wider"
    assert curve["weight_min"].isnull().values.tolist() == [False, *[True] * 3, False, False]
    assert curve.attrs["end"] == "level"


@formats
def test_periods_contracts_and_a_border_stored_in_version_3_still_open(suffix):
    case = load_case(STORED / f"case-v3{suffix}")
    assert case["year"].to_series().to_dict() == {"2030": 2030, "2040": 2040}
    assert case["lifetime"].loc["Ash", "coal", "Malmö"].values.tolist() == [15, 15]
    # Imports give 10 MW and the dam 2. Ash sells q, where price - (q - 30) = 10 + tax.
    solved = equilibrium(case, {"2030": 10, "2040": 20})
    for result in (solved, stored_in(3, "result", suffix, 62)):
        assert result["price"].values.ravel() == pytest.approx([39, 59])
        assert result["markup"].loc["Ash"].values.ravel() == pytest.approx([19, 29])
        assert result["imports"].values.ravel() == pytest.approx([10, 10])
        assert accounts(result, by="period")["borders"].values == pytest.approx([190, 390])
        assert result.attrs["case_hash"] == "773a274f4e410db2"


@formats
def test_a_game_stored_in_version_3_still_opens(suffix):
    game = stored_in(3, "game", suffix, 38).isel(equilibrium=0)
    assert game["rate"].to_series().to_dict() == pytest.approx({"north": 0, "south": 30})
    assert game["payoff"].values == pytest.approx([3650, 1050])
    assert game.attrs["status"] == "equilibrium"
