"""What an earlier release stored opens with the meaning that it had."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

from trilevel import CaseError, equilibrium, load_case, save_case
from trilevel.about import DATA

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*which let this pass")
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA / "two-node", tmp_path / "case")


def stamp(folder, version):
    (folder / "trilevel-case.csv").write_text(f"format_version,{version}")


def add_column(folder, table, column, value):
    header, *rows = (folder / f"{table}.csv").read_text("utf-8").splitlines()
    lines = [f"{header},{column}", *(f"{row},{value}" for row in rows)]
    (folder / f"{table}.csv").write_text("\n".join(lines), "utf-8")


@pytest.mark.parametrize(("version", "emissions"), [(1, 41.625), (2, 40.583333)])
def test_what_is_now_refused_opens_and_saves_again(tmp_path, version, emissions):
    case = load_case(STORED / f"slips-v{version}.nc")
    for suffix in ("", ".xlsx"):
        xr.testing.assert_identical(load_case(STORED / f"slips-v{version}{suffix}"), case)
    assert case["availability"].loc["g", "wind", :, :, 0].values.tolist()[:2] == [[0.1, 1], [1, 1]]
    assert case["node"].values[1] == "New\u00a0B"
    assert case["ramp"].max() == 1
    # As the release that saved it gave.
    assert equilibrium(case, 0)["total_emissions"] == pytest.approx(emissions, rel=1e-6)
    save_case(case, tmp_path)
    assert "format_version,3" in (tmp_path / "trilevel-case.csv").read_text("utf-8")
    xr.testing.assert_identical(load_case(tmp_path), case)


def test_a_stored_case_that_was_edited_by_hand_keeps_its_meaning(tmp_path):
    folder = shutil.copytree(STORED / "slips-v2", tmp_path / "case")
    (folder / "storage.csv").write_text("storage,firm,node,power,energy,initial\ns,g,A,1,2,1")
    (folder / "inflow.csv").write_text("storage,day,inflow\ns,1,5")
    (folder / "availability.csv").write_text("source,node,day,availability\nwind,A,1,0.1")
    add_column(folder, "units", "min_ouput", 0.5)
    case = load_case(folder).sel(hour=0)
    assert (case["cycle"].item(), *case["duration"].values) == ("day", 24, 24)
    assert case["inflow"].values.tolist() == [[5, 0]]
    assert case["availability"].loc["g", "wind", "A"].values.tolist() == [0.1, 1]
    assert case["min_output"].isnull().all()
    stamp(folder, 3)
    with pytest.raises(CaseError, match="min_ouput"):
        load_case(folder)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("demand", "fixed", 5), ("days", "duration", "3 months"), ("lines", "day", "Monday")],
)
def test_a_column_that_format_1_left_free_stays_ignored(folder, table, column, value):
    add_column(folder, table, column, value)
    stamp(folder, 1)
    with pytest.warns(UserWarning, match=f"format 1 ignores the column '{column}'.* to 3"):
        xr.testing.assert_identical(load_case(folder), load_case("two-node"))


@pytest.mark.parametrize(
    ("version", "text"), [(1, "source,day,cost\ncoal,1,99"), (2, "source,cost\ncoal,99")]
)
def test_a_table_that_was_the_users_own_stays_ignored(folder, version, text):
    (folder / "costs.csv").write_text(text)
    assert load_case(folder)["cost"].max() == 99
    stamp(folder, version)
    with pytest.warns(UserWarning, match=f"format {version} ignores the table 'costs'"):
        xr.testing.assert_identical(load_case(folder), load_case("two-node"))


def test_a_coordinate_added_to_a_stored_netcdf_file_stays_a_note(tmp_path):
    stored = xr.load_dataset(STORED / "case-v1.nc")
    stored.assign_coords(fixed=("node", [5, 5])).to_netcdf(tmp_path / "case.nc")
    xr.testing.assert_identical(load_case(tmp_path / "case.nc"), load_case(STORED / "case-v1"))


def test_what_an_earlier_format_refused_is_still_refused(folder):
    stamp(folder, 2)
    add_column(folder, "units", "ramp rate", 0.5)
    (folder / "link.csv").write_text("link,from,to,capacity\nx,north,south,1")
    with pytest.raises(CaseError, match=r"(?s)no table 'links'.*Did you mean 'ramp'"):
        load_case(folder)
