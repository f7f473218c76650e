"""The commands check and convert, on cases."""

from pathlib import Path

import pytest
import xarray as xr

from trilevel import load_case
from trilevel.cli import main


@pytest.mark.parametrize("name", ["mine", "mine.xlsx", "mine.nc"])
def test_a_built_in_case_is_a_template(tmp_path, capsys, name):
    assert main(["convert", "duopoly", str(tmp_path / name)]) == 0
    xr.testing.assert_equal(load_case(tmp_path / name), load_case("duopoly"))
    assert main(["check", str(tmp_path / name)]) == 0
    counts = "2 firms, 2 sources, 1 node, 0 lines, 1 day, 2 units"
    assert f"{name} has no faults: {counts}." in capsys.readouterr().out


@pytest.mark.parametrize("name", ["mine", "mine.xlsx", "mine.nc"])
def test_convert_replaces_nothing_unless_forced(tmp_path, capsys, name):
    target = str(tmp_path / name)
    assert main(["convert", "duopoly", target]) == 0
    assert main(["convert", "two-node", target]) == 2
    assert "--force" in capsys.readouterr().err
    assert load_case(target).sizes["node"] == 1
    assert main(["convert", "two-node", target, "--force"]) == 0
    assert len(list(tmp_path.rglob("*.bak"))) == 1
    assert load_case(target).sizes["node"] == 2


def test_an_empty_folder_needs_no_force(tmp_path):
    assert main(["convert", "duopoly", str(tmp_path)]) == 0


def test_flags_for_pypsa_are_never_ignored(tmp_path, capsys):
    assert main(["convert", "duopoly", str(tmp_path / "mine"), "--price", "0"]) == 2
    assert "not a PyPSA network. Drop --price." in capsys.readouterr().err
    assert not (tmp_path / "mine").exists()


def test_check_shows_what_was_read(capsys):
    assert main(["check", str(Path(__file__).parents[1] / "stored" / "case-v2")]) == 0
    counts, features = capsys.readouterr().out.splitlines()
    assert "2 storage plants, 2 projects" in counts
    assert all(name in features for name in ("min_output", "inflow", "cost that varies in time"))
    assert "ramp" not in features
