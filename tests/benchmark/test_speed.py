"""The speed table on a small scale. What it prints is checked, and never how fast anything is."""

import re
from importlib import import_module

import numpy as np
import pytest

import trilevel
from trilevel.benchmark import speed
from trilevel.benchmark.speed import over_years
from trilevel.cli import main


@pytest.mark.slow
def test_one_command_prints_and_saves_every_ratio(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(speed, "YEAR", 30)
    monkeypatch.setattr(speed, "PATIENCE", 0)
    monkeypatch.setattr(speed, "measure_alone", speed._measure)  # saves starting ten processes
    monkeypatch.setattr(speed, "ramped_week", lambda: trilevel.load_case("two-node"))
    monkeypatch.setattr(speed, "over_years", lambda first, _: over_years(first, 2))
    small = {"nordic-hourly": "two-node", "nordic-projects": "two-node"}
    monkeypatch.setattr(speed, "load_case", lambda name: trilevel.load_case(small.get(name, name)))
    trilevel.save_case(trilevel.random_case(2, 2, 2, 1, seed=1), tmp_path / "mine")

    output = tmp_path / "speed.csv"
    assert main(["benchmark", "--speed", str(tmp_path / "mine"), "--output", str(output)]) == 0
    printed = re.findall(r"^(.+?): [\d.e-]+ s.* = (\S+)$", capsys.readouterr().out, re.MULTILINE)
    saved = speed.load_speeds(output)
    assert [what for what, _ in printed] == saved["what"].tolist()
    assert [float(ratio) for _, ratio in printed] == pytest.approx(
        saved["ratio"].tolist(), rel=0.01
    )
    mine = ["mine: one tax", "mine: the best tax by the path", "mine: one zone's reply"]
    assert saved["what"].tolist()[-3:] == mine
    assert saved["what"][0] == speed.load_speeds()["what"][0]


@pytest.mark.slow
def test_a_calls_memory_is_its_own_and_not_that_of_what_else_is_loaded(tmp_path, monkeypatch):
    (tmp_path / "napping.py").write_text(
        "import numpy, time, xarray\n"
        "def nap():\n"
        "    held = numpy.ones(25_000_000)  # 200 MB\n"
        "    time.sleep(1.1)\n"
        "    return xarray.Dataset(attrs={'method': 'nap'})\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    loaded = np.ones(75_000_000)
    _, megabytes, method = speed.measure_alone(import_module("napping").nap)
    assert method == "nap"
    assert 200 < megabytes < loaded.nbytes / 1e6


def test_the_week_repeats_the_three_days():
    week, days = speed.ramped_week(), trilevel.load_case("nordic-hourly")
    assert (week.sizes["day"], week.sizes["hour"]) == (1, 168)
    assert (week["slope"].isel(hour=24 * 4 + 5, day=0) == days["slope"].isel(hour=5, day=1)).all()


def test_a_missing_case_is_refused_before_anything_is_timed(capsys):
    assert main(["benchmark", "--speed", "no-such-case"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "no-such-case" in printed.err


def test_no_two_varied_days_are_alike():
    case = speed.varied_nordic(12)
    for name in ("slope", "availability"):
        by_day = case[name].transpose("day", ...).values.reshape(12, -1)
        assert len(np.unique(by_day, axis=0)) == 12
