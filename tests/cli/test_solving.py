"""solve, equilibrium and frontier, as typed."""

import json
import os
import subprocess
import sys

import pytest
import xarray as xr
from pencil import switching_monopoly

import trilevel
from trilevel.cli import main


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return call


def test_the_main_job(run):
    status, out, err = run("solve nordic --weight 0.4")
    assert (status, err) == (0, "")
    assert "22.6447 €/t (unrounded: 22.6447027859)" in out
    assert "17,726.354" in out
    assert "FI-BA (1 of 3 days)" in out


@pytest.mark.parametrize(
    ("line", "tax"),
    [
        ("solve duopoly --weight 0.4", 6),
        ("solve duopoly --weight 0.4 --max-tax 2 --market bilateral", 2),
        ("solve duopoly --emission-cap 2", 3),
        ("solve duopoly --damage 100", 6),
        ("solve duopoly --weight 0.9 --min-renewable-share 1", 6),
        ("solve duopoly --emission-cap 2 --method mpec --solver scip --time-limit 60", 3),
        ("equilibrium duopoly --tax 3 --method qp", 3),
        ("frontier duopoly", [0, 6]),
    ],
)
def test_json_stands_alone_on_standard_output(run, line, tax):
    status, out, _ = run(f"{line} --json")
    answer = json.loads(out)
    assert (status, answer["status"]) == (0, "optimal")
    assert answer["tax"] == pytest.approx(tax, abs=1e-4)
    assert {"total_production", "total_emissions", "residual", "market", "version"} < set(answer)


def test_the_printed_tax_gives_the_same_side_of_a_jump(run):
    case = switching_monopoly()
    case["cost"].loc[{"source": "gas"}] = 19 / 9  # so the jump is at 2.222…, which rounds down
    trilevel.save_case(case, "case")
    tax = run("solve case --emission-cap 3")[1].split("unrounded: ")[1].split(")")[0]
    emissions = [
        json.loads(run(f"equilibrium case --tax {x} --json")[1])["total_emissions"]
        for x in (tax, tax[:7])
    ]
    assert emissions == pytest.approx([22 / 9, 44 / 9], abs=1e-4)


@pytest.mark.parametrize("command", ["solve two-node --weight 0.4", "frontier two-node"])
@pytest.mark.parametrize("target", ["out.nc", "out.xlsx", "out"])
def test_output_and_plot(run, tmp_path, command, target):
    assert run(f"{command} --output {target} --plot figure.png")[0] == 0
    case = trilevel.load_case("two-node")
    expected = trilevel.solve(case, 0.4) if "solve" in command else trilevel.frontier(case)
    xr.testing.assert_allclose(trilevel.load_result(target), expected)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_no_optimum_exits_with_1_and_gives_valid_json(run, tmp_path):
    line = "solve duopoly --weight 0.4 --max-tax 0 --min-renewable-share 0.9"
    status, out, _ = run(f"{line} --plot map.png")
    assert status == 1 and "at node town on day 1" in out
    assert not (tmp_path / "map.png").exists()
    assert json.loads(run(f"{line} --json")[1])["tax"] is None


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve nordic", "one of the arguments --weight"),
        ("solve nordic --weight 1.5", "from 0 to 1"),
        ("solve nordic --weight nan", "weight is nan"),
        ("solve nordik --weight 0.4", "nordic"),
        ("equilibrium nordic --tax -3", "0 or more"),
        ("frontier nordic --plot figure.doc", ".png"),
        ("solve nordic --weight 0.4 --time-limit 5", "needs no solver"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err and "Traceback" not in err


def test_a_file_that_cannot_be_written_does_not_cost_the_answer(run, tmp_path):
    (tmp_path / "taken").write_text("mine")
    status, out, err = run("solve duopoly --weight 0.4 --output taken/result.nc")
    assert status == 2 and "Optimal" in out and "taken" in err


def test_a_warning_is_one_line_on_standard_error(run):
    case = trilevel.load_case("two-node")
    case["intercept"].loc[{"node": "north"}] = 5
    trilevel.save_case(case, "case")
    status, out, err = run("equilibrium case --tax 0 --json")
    assert status == 0 and json.loads(out)
    assert err.startswith("warning: Consumption is negative at node north, day 1")


def test_a_console_without_the_euro_sign():
    command = [sys.executable, "-m", "trilevel", "frontier", "duopoly"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"coal in town stops" in done.stdout
