"""solve, equilibrium and frontier, as typed."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import variants
import xarray as xr
from pencil import switching_monopoly

import trilevel
from trilevel.cli import main
from trilevel.methods.path import ExactPath


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            status = main(shlex.split(line))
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
        ("solve duopoly --emission-cap 2 --method search --gap 1e-6 --workers 1 --no-progress", 3),
    ],
)
@pytest.mark.slow
def test_json_stands_alone_on_standard_output(run, line, tax):
    status, out, _ = run(f"{line} --json")
    answer = json.loads(out)
    assert (status, answer["status"]) == (0, "optimal")
    assert answer["tax"] == pytest.approx(tax, abs=1e-4)
    assert {"total_production", "total_emissions", "residual", "market", "version"} < set(answer)


def test_instruments(run):
    # With a subsidy s, the duopolists make 4 + 2s/3 and 4 − s/3.
    line = """solve duopoly --emission-cap 3 --instrument 'subsidy firms=clean name="green aid"'"""
    out = run(line)[1]
    assert "green aid        3 €/MWh" in out and "subsidy cost     18.000 €/h" in out
    answer = json.loads(run(f"{line} --json")[1])
    assert answer["rate"] == pytest.approx({"green aid": 3})
    assert answer["rate_units"] == {"green aid": "€/MWh"}
    line = (
        "equilibrium duopoly --tax 1 --instrument 'tax rate=1' --instrument 'tax nodes=town rate=1'"
    )
    out = " ".join(run(line)[1].split())
    assert "uniform tax in all 2 €/t tax 1 €/t tax in town 1 €/t" in out
    assert "emissions 2.000 t/h" in out
    out = run("frontier duopoly --instrument 'subsidy firms=clean,dirty upper=3' --damage 0")[1]
    assert "rate €/MWh" in out and "3.000000         10.000" in out
    assert "  subsidy of clean, dirty\n" in out and " to 3 €/MWh\n" in out


def test_workers_may_be_a_schedulers_address(run):
    distributed = pytest.importorskip("distributed")
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    local |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        line = f"solve nordic --weight 0.4 --json --workers {cluster.scheduler_address}"
        status, out, _ = run(line)
        assert cluster.workers[0].state.executed_count > 0
    assert (status, json.loads(out)["tax"]) == (0, pytest.approx(22.6447027859))


@pytest.mark.parametrize(
    ("line", "ends"),
    [
        # Welfare gains (9x − x²) / 18, which peaks at 4.5.
        ("solve duopoly --damage 2.75", [4.05, 4.95]),
        ("frontier duopoly --damage 2.75 --plot welfare.png", [4.05, 4.95]),
        ("solve duopoly --damage 2.75 --max-tax 4.5", [4.05, 4.5]),
        ("solve duopoly --damage 2.75 --max-tax 0", [0, 0]),
        ("solve duopoly --damage 3", [5.4, None]),
        ("solve duopoly --damage 2.75 --min-renewable-share 1", None),
        ("solve duopoly --damage 2.75 --instrument 'tax rate=1'", None),
    ],
)
def test_the_rates_that_keep_nearly_all_the_gain(run, line, ends):
    assert json.loads(run(f"{line} --json")[1]).get("near_best") == pytest.approx(ends)
    text = run(line.split(" --plot")[0])[1]
    assert (f"at rates from {ends[0]} " if ends else "Optimal") in text


def test_they_come_from_the_solves_own_trace_and_are_saved(run, monkeypatch):
    traced, start = [], ExactPath.__init__
    monkeypatch.setattr(ExactPath, "__init__", lambda *x, **y: traced.append(start(*x, **y)))
    for target in ("out.nc", "out.xlsx", "out"):
        assert run(f"solve duopoly --damage 3 --output {target}")[0] == 0
        saved = trilevel.load_result(target).attrs["near_best"]
        assert list(saved) == pytest.approx([5.4, float("inf")])
    assert len(traced) == 3


def test_a_nodes_means_count_its_storage(run):
    # The battery buys 2.4 MW for an hour, and sells half of it in the other.
    trilevel.save_case(variants.battery(charge_efficiency=0.5), "town")
    header, row = run("equilibrium town --tax 0")[1].splitlines()[-2:]
    assert "production MW  from storage MW  consumption MW" in header
    assert row.split()[1:4] == ["4.00", "-0.60", "3.40"]


def test_the_search_says_what_it_has_proven(run):
    out = run("solve duopoly --damage 2.75 --method search")[1]
    assert "\nbound  " in out and "\nopen taxes  " in out and "99 %" not in out
    assert "\naccuracy  " in run("frontier duopoly --method search --gap 0.1")[1]


@pytest.mark.slow
def test_what_is_built(run):
    trilevel.save_case(trilevel.load_case("nordic-projects").sel(project=["DK-BA"]), "grid")
    assert "operator builds  nothing" in run("equilibrium grid --tax 0")[1]
    line = "equilibrium grid --tax 30 --operator surplus"
    assert "operator builds  DK-BA" in run(line)[1]
    assert json.loads(run(f"{line} --json")[1])["built"] == {"DK-BA": True}
    assert "builds DK-BA" in run("frontier grid")[1]

    trilevel.save_case(variants.building_monopoly(), "firm")
    assert "firms build      3.0 MW of gas" in run("equilibrium firm --tax 0")[1]  # it has 1 of 4
    status, out, _ = run("solve firm --weight 1 --instrument subsidy")
    assert status == 1 and out.startswith("Unbounded") and "upper" in out


@pytest.mark.parametrize("command", ["frontier case --damage 5", "equilibrium case --tax 0"])
def test_a_market_without_an_equilibrium(run, command):
    tables = trilevel.to_tables(trilevel.load_case("two-node"))
    tables["demand"].loc[0, ["intercept", "slope", "fixed"]] = [None, None, 1e6]
    trilevel.save_case(trilevel.load_case(tables), "case")
    status, out, _ = run(f"{command} --plot figure.png")
    assert status == 1 and out.startswith("Infeasible")
    assert json.loads(run(f"{command} --json")[1])["reason"] in out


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
def test_output_and_plot(run, tmp_path, command):
    case = trilevel.load_case("two-node")
    expected = trilevel.solve(case, 0.4) if "solve" in command else trilevel.frontier(case)
    for target, more in [("out.nc", "--plot figure.png"), ("out.xlsx", ""), ("out", "")]:
        assert run(f"{command} --output {target} {more}")[0] == 0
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
        ("solve nordic --weight 0.4 --method path --solver scip", "needs no solver"),
        ("solve nordic --weight 0.4 --workers many", "a number, or an address"),
        ("solve nordic --weight 0.4 --workers 0", "1 or more"),
        ("frontier nordic --damage -1", "0 or more"),
        ("frontier nordic --instrument ''", "Write 'tax' or 'subsidy'"),
        ("frontier nordic --instrument 'tax node=FI'", "nodes="),
        ("frontier nordic --instrument 'tax nodes=FI, SE'", "with commas"),
        ("frontier nordic --instrument 'tax nodes=FI nodes=SE'", "each once"),
        ("frontier nordic --instrument 'tax upper=high'", "'high'"),
        ("frontier nordic --instrument 'tax nodes=FIN'", "Did you mean 'FI'"),
        ("equilibrium nordic --tax 0 --instrument subsidy", "has no rate"),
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
    trilevel.save_case(trilevel.load_case("two-node"), "case")
    Path("case/days.csv").write_text("day,weight,rainfall\n1,1,12\n")
    status, out, err = run("equilibrium case --tax 0 --json")
    assert status == 0 and json.loads(out)
    assert err.startswith("warning: ") and "'rainfall'" in err and err.count("\n") == 1


def test_a_console_without_the_euro_sign():
    command = [sys.executable, "-m", "trilevel", "frontier", "duopoly"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"coal in town stops" in done.stdout
