import socket
import time

import pytest

import trilevel
from trilevel.benchmark import measure as module
from trilevel.benchmark.design import Trial
from trilevel.benchmark.measure import failure, measure

PATH = Trial(2, 2, 2, 1, 1, 0.4, "path", True, None, None)


@pytest.mark.slow
def test_a_solvers_row_agrees_with_the_path_and_describes_its_model():
    row = measure(PATH._replace(method="mpec", solver="scip", time_limit=60))
    exact = trilevel.solve(trilevel.random_case(2, 2, 2, 1, seed=1), weight=0.4)
    assert (row["status"], row["trivial"], row["linear_sos1"]) == ("optimal", False, 2 * 8 + 2)
    assert [row["objective"], row["bound"]] == pytest.approx([exact["objective"].item()] * 2)
    assert 0 < row["solve_cpu_seconds"] < row["cpu_seconds"]
    assert socket.gethostname() not in row["hardware"].split()


def test_a_solve_between_two_ticks_of_the_windows_clock_takes_time(monkeypatch):
    monkeypatch.setattr(module, "SHORTEST_READING", 0.156)
    monkeypatch.setattr(module, "process_time", lambda: 1.0)
    row = measure(PATH)
    assert row["cpu_seconds"] == row["seconds"] > 0


def test_an_instance_without_emissions_is_marked():
    assert measure(PATH._replace(sources=1))["trivial"]


@pytest.mark.slow
def test_scips_limit_counts_cpu_time(monkeypatch):
    task = Trial(3, 6, 5, 6, 0, 0.4, "mpec", True, "scip", 0.05)  # far too large to finish
    monkeypatch.setattr(module, "warm_up", lambda *_: None)
    # As for a process that gets a tenth of a core.
    monkeypatch.setattr(module, "process_time", lambda: time.perf_counter() / 10)
    row = measure(task)
    assert row["status"] == "time_limit"
    assert row["solve_cpu_seconds"] >= 0.05


def test_an_exception_becomes_a_row(monkeypatch):
    measure(PATH)
    monkeypatch.setattr(module, "solve", lambda *_, **__: 1 / 0)
    row = measure(PATH)
    assert (row["status"], row["error"]) == ("error", "ZeroDivisionError: division by zero")


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("No such file: '/home/a user/tmp/model.lp'", "No such file: 'model.lp'"),
        (r"cannot open C:\Users\me\gurobi.lic now", "cannot open gurobi.lic now"),
        ("see ~/licences/gurobi.lic", "see gurobi.lic"),
        ("3 €/t and/or 4 t/h, 1 / 2", "3 €/t and/or 4 t/h, 1 / 2"),
    ],
)
def test_an_error_loses_its_folders(text, kept):
    assert failure(PATH, text)["error"] == kept
