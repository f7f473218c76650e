import pytest
from benchmark_rows import row, stored

from trilevel.benchmark import DESIGNS, Size
from trilevel.cli import benchmark, build_parser, main

ONE = ["--size", "2,5,3,3", "--instances", "1", "--time-limit", "10", "--methods"]


def design(*flags):
    return benchmark._design(build_parser().parse_args(["benchmark", *flags]))


def test_flags_override_a_design():
    assert design("--design", "paper") == DESIGNS["paper"]
    assert design("--size", "2,5,3,3", "--vary", "--time-limit", "3600") == DESIGNS["paper"]
    changed = design("--design", "paper", "--solver", "gurobi", "--size", "1,2,2,1", "--weight=0")
    assert (changed.solver, changed.sizes, changed.weight) == ("gurobi", (Size(1, 2, 2, 1),), 0)
    assert changed.time_limit == 3600


@pytest.mark.parametrize(
    ("change", "status", "message"),
    [
        ({}, 0, "agrees with the path"),
        ({"status": "time_limit"}, 0, "agrees with the path"),
        ({"objective": 90}, 1, "2,5,3,3 seed 0 lcp-printed disagrees with the path's 100"),
        ({"status": "error", "error": "It broke."}, 1, "1 failed: It broke."),
    ],
)
def test_the_summary_shows_every_fault(tmp_path, capsys, change, status, message):
    stored(tmp_path, [row("path"), row("lcp-printed", **change)])
    output = ["--output", str(tmp_path / "runs.csv")]
    assert main(["benchmark", *ONE, "path,lcp-printed", *output]) == status
    assert message in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--size", "2,3"], "firms, sources, nodes and days"),
        (["--size", "2,3,0,2"], "each 1 or more"),
        (["--methods", "lpc"], "'lcp-printed'"),
        (["--time-limit", "-1"], "above 0"),
        (["--workers", "0"], "1 or more"),
        (["--workers", "2", "--scheduler", "x"], "not allowed with"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        raise SystemExit(main(["benchmark", *flags]))
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("option", ["--workers 2", "--solver gurobi", "--design quick", "--vary"])
def test_the_table_of_speeds_refuses_options_that_it_would_ignore(capsys, option):
    assert main(["benchmark", *option.split(), "--speed"]) == 2
    assert "--speed takes no other option than --output" in capsys.readouterr().err


def test_the_table_of_speeds_replaces_no_other_file(tmp_path, capsys):
    stored(tmp_path, [row("path")])
    assert main(["benchmark", "--speed", "--output", str(tmp_path / "runs.csv")]) == 2
    assert "is no table of speeds" in capsys.readouterr().err
