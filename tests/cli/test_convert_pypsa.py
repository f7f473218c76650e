"""The command convert, on PyPSA's files."""

import re

import pytest
import xarray as xr
from pypsa_networks import GIVEN, QUIET, meshed

from trilevel import from_pypsa, load_case
from trilevel.cli import main

pytestmark = QUIET
FLAGS = ["--price", "50", "--elasticity", "-0.5", "--renewable", "wind", "--owner"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, n = tmp_path_factory.mktemp("pypsa"), meshed()
    n.add("StorageUnit", "dam", bus="a", p_nom=10)
    n.export_to_netcdf(folder / "grid.nc")
    n.export_to_csv_folder(folder / "grid")
    n.generators["firm"].to_csv(folder / "owners.csv", sep=";")
    return folder


@pytest.fixture
def run(files, monkeypatch, capsys):
    monkeypatch.chdir(files)
    return lambda *argv: (main(argv), *capsys.readouterr())


@pytest.mark.parametrize(
    ("source", "rest"),
    [
        ("grid.nc", "firm --leave-out storage --emissions gas=0.4 coal=1"),
        ("grid", "owners.csv --leave-out all --emissions gas=0.4,coal=1"),
    ],
)
def test_a_network_becomes_a_case(run, tmp_path, source, rest):
    status, out, err = run("convert", source, str(tmp_path / "case"), *FLAGS, *rest.split())
    assert (status, err) == (0, "")
    assert re.search("storage units.*: 'dam'", out)
    expected = from_pypsa(meshed(), **GIVEN, emissions={"gas": 0.4, "coal": 1})
    xr.testing.assert_allclose(load_case(tmp_path / "case"), expected, rtol=1e-12)


def test_storage_takes_its_owner_from_the_table_and_firms_may_invest(run, tmp_path):
    n = meshed()
    n.add("StorageUnit", "dam", bus="a", p_nom=10, firm="D")
    n.generators.loc["coal", ["p_nom_extendable", "capital_cost"]] = True, 7.0
    n.export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "owners.csv").write_text(n.generators["firm"].to_csv() + "dam,D")
    source, target, owners = (str(tmp_path / x) for x in ("grid.nc", "case.xlsx", "owners.csv"))
    status, _, err = run("convert", source, target, *FLAGS, owners, "--invest")
    assert (status, err) == (0, "")
    case = load_case(target)
    xr.testing.assert_allclose(case, from_pypsa(n, **GIVEN, invest=True), rtol=1e-12)
    assert case["investment_cost"].max() == pytest.approx(8760)  # 7 € for 7 hours
    assert case["storage_firm"].item() == "D"


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["convert", "grid.nc", "case", "--price", "5"], "Add --owner, --elasticity, --renewable"),
        (["convert", "grid.nc", "case", *FLAGS, "firm"], "--leave-out storage"),
        (["convert", "grid", "case", *FLAGS, "absent.csv"], "there is no file absent.csv"),
        (["convert", "grid", "case", *FLAGS, "firm", "--emissions", "gas=0,4"], "'gas=0,4' is not"),
        (["convert", "grid", "grid", *FLAGS, "firm"], "grid holds a PyPSA network"),
        (["convert", "nordic", "grid.nc"], "grid.nc holds a PyPSA network"),
        (["solve", "grid.nc", "--weight", "0.4"], "convert"),
        (["check", "grid"], "convert"),
    ],
)
def test_bad_input_says_what_to_do(run, files, argv, message):
    status, out, err = run(*argv)
    assert (status, out) == (2, "")
    assert message in err
    assert not (files / "case").exists()
