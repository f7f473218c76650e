"""The speed table on a small scale. What it prints is checked, and never how fast anything is."""

import re

import numpy as np
import pytest

import trilevel
from trilevel.benchmark import Size, speed
from trilevel.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Consumption is negative")


def test_one_command_prints_every_ratio(monkeypatch, capsys, tmp_path):
    pytest.importorskip("psutil")
    small = {"YEAR": 30, "TURNS": 1, "SWEEP": (0, 10), "INSTANCES": 1, "LIMIT": 2.0}
    for name, value in (small | {"PAPER_SIZE": Size(1, 2, 1, 1)}).items():
        monkeypatch.setattr(speed, name, value)
    trilevel.save_case(trilevel.random_case(2, 2, 2, 1, seed=1), tmp_path / "mine")

    assert main(["benchmark", "--speed", str(tmp_path / "mine")]) == 0
    rows = re.findall(r"^(.+?) +(\S+) / *(\S+) +([\d,.]+)$", capsys.readouterr().out, re.MULTILINE)
    assert re.fullmatch(r"30 days \(all processes: [1-9][\d,]+ MB\) / 3 days", rows[0][0])
    assert [row[0] for row in rows[1:]] == [
        "nordic: one linopy QP / solve",
        "nordic: one linopy QP / frontier",
        "mine: one linopy QP / frontier",
        "nordic-hourly: 2 linopy QPs / solve",
        "size 1,2,1,1: MPEC / solve",
        "size 1,2,1,1: strong duality as printed / solve",
    ]
    for _, longer, shorter, ratio in rows:
        expected = pytest.approx(float(longer) / float(shorter), rel=0.02, abs=0.06)
        assert float(ratio.replace(",", "")) == expected


def test_a_missing_case_is_refused_before_anything_is_timed(capsys):
    assert main(["benchmark", "--speed", "no-such-case"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "no-such-case" in printed.err


def test_no_two_varied_days_are_alike():
    case = speed.varied_nordic(12)
    for name in ("slope", "availability"):
        by_day = case[name].transpose("day", ...).values.reshape(12, -1)
        assert len(np.unique(by_day, axis=0)) == 12
