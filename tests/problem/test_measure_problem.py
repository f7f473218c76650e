"""The command that records the times of `Problem`."""

import measure_problem
import pandas as pd
import pytest


@pytest.mark.slow
def test_it_writes_the_recorded_columns_and_calls_a_time_out_one(tmp_path, monkeypatch):
    monkeypatch.setattr(measure_problem, "LIMIT", 0)
    measure_problem.record(tmp_path / "problem.csv", {(1, 2, 2, 4): 1}, toll_draws=1)
    new, recorded = map(pd.read_csv, (tmp_path / "problem.csv", measure_problem.RECORDED))
    assert list(new) == list(recorded)
    assert list(new["status"]) == ["time_limit"] * 2
