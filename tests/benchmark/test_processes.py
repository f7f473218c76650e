import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import psutil
import pytest

from trilevel.benchmark import processes
from trilevel.benchmark.design import Trial
from trilevel.benchmark.processes import end_processes, measure_apart

pytestmark = [pytest.mark.skipif(sys.platform == "win32", reason="sends signals"), pytest.mark.slow]

QUICK = Trial(1, 2, 2, 1, 0, 0.4, "path", True, None, None)
ENDLESS = Trial(2, 5, 3, 3, 0, 0.4, "lcp", False, "scip", 3600)


@pytest.fixture
def run():
    name = uuid4().hex
    yield name
    end_processes(name)


def test_a_crash_or_a_hang_costs_one_row_and_the_end_of_a_run_stops_its_solve(run):
    def solving(patience):
        assert thread.submit(measure_apart, QUICK, run, 600).result()["status"] == "optimal"
        (pool,) = processes._pools.values()
        process = psutil.Process(*pool._processes)
        row = thread.submit(measure_apart, ENDLESS, run, patience)
        with pytest.raises(TimeoutError):
            row.result(0.3)
        return process, row

    with ThreadPoolExecutor(1) as thread:
        process, row = solving(patience=2)
        assert row.result()["error"] == "The solve hung, and was stopped after 2 s."
        assert not process.is_running()

        process, row = solving(patience=600)
        process.send_signal(signal.SIGKILL)
        assert (row.result()["status"], row.result()["method"]) == ("error", "lcp")
        assert row.result()["error"].startswith("The solve crashed")
        assert "SIGKILL" in row.result()["error"]

        process, row = solving(patience=600)
        end_processes(run)
        assert row.exception(60) and not process.is_running()


def test_a_solver_that_cannot_start_stops_the_run(run, tmp_path, monkeypatch):
    (tmp_path / "gurobipy.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match="pip install gurobipy"):
        measure_apart(ENDLESS._replace(method="mpec", solver="gurobi"), run, 600)
