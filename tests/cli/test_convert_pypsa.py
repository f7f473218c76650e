"""The command convert, on PyPSA's files."""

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
    assert "storage units: 'dam'" in out
    expected = from_pypsa(meshed(), **GIVEN, emissions={"gas": 0.4, "coal": 1})
    xr.testing.assert_allclose(load_case(tmp_path / "case"), expected, rtol=1e-12)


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
