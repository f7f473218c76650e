"""Work that is shared out gives what one process does."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import variants
import xarray as xr

import trilevel
from trilevel import workers
from trilevel.workers import Workers

slow = pytest.mark.slow
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(workers, "LONG_RUN", 0)
    monkeypatch.setattr(workers, "FIRST_LOOK", 0)


@slow
@pytest.mark.parametrize("method", ["path", "search"])
def test_other_processes_give_the_same_answer(eager, method):
    alone, shared = (
        trilevel.solve(variants.nordic(), 0.4, method=method, workers=n) for n in (1, 2)
    )
    xr.testing.assert_allclose(alone, shared)


@slow
def test_a_lost_worker_is_one_clear_error(eager):
    me = os.getpid()
    with pytest.raises(ChildProcessError, match="A worker was lost"), Workers(2) as both:
        both.map(lambda _: os.getpid() == me or os._exit(1), range(4), "Dying")


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, [2], ThreadPoolExecutor()])
def test_bad_workers_are_refused(workers):
    with pytest.raises(ValueError, match="Give a number of processes"):
        trilevel.solve(variants.nordic(), 0.4, workers=workers)


@pytest.mark.parametrize(
    ("is_terminal", "progress", "shown"), [(1, True, True), (0, True, False), (1, False, False)]
)
def test_progress_goes_only_to_a_terminal_and_is_wiped(monkeypatch, is_terminal, progress, shown):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(workers, "DELAY", 0.01)
    monkeypatch.setattr(threading.Thread, "start", None)  # as in a browser, which has no threads
    with Workers(1, progress) as one:
        one.map(time.sleep, [0.15, 0], "Tracing")
    assert ("Tracing: 1/2" in screen.getvalue()) == shown
    assert not screen.getvalue().rstrip("\r").split("\r")[-1].strip()


@slow
def test_a_notebook_shows_progress_only_to_a_person_and_not_as_an_error():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    code = "import time; from trilevel import workers; workers.DELAY = 0.01\n"
    code += "get_ipython().kernel.get_parent()['content']['allow_stdin'] = {}\n"
    code += "with workers.Workers(1, True) as one: one.map(time.sleep, [0.15, 0], 'Tracing')"
    cells = [nbformat.v4.new_code_cell(code.format(is_watched)) for is_watched in (False, True)]
    built, watched = nbclient.NotebookClient(nbformat.v4.new_notebook(cells=cells)).execute().cells
    assert "Tracing: 1/2" not in str(built.outputs)
    assert [x.name for x in watched.outputs if "Tracing: 1/2" in x.get("text", "")] == ["stdout"]


SCRIPT = """
import concurrent.futures, multiprocessing, sys, time
import trilevel
from trilevel import workers
workers.LONG_RUN = workers.FIRST_LOOK = 0

def best(workers):
    result = trilevel.solve(trilevel.load_case("nordic"), 0.4, workers=workers)
    return round(result["tax"].item(), 4)

def wait(seconds):
    print(seconds, flush=True)
    time.sleep(seconds)

if __name__ == "__main__":
"""


def script(tmp_path, body, **settings):
    (tmp_path / "run.py").write_text(SCRIPT + body)
    command = [sys.executable, tmp_path / "run.py"]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **settings)


@slow
@pytest.mark.parametrize(
    "pool",
    [
        "concurrent.futures.ProcessPoolExecutor(1)",
        "multiprocessing.Pool(1)",
    ],
)
def test_a_long_solve_inside_another_pool(tmp_path, pool):
    with script(tmp_path, f"    with {pool} as p: print(*p.map(best, [None, 2]))") as run:
        try:
            assert run.communicate(timeout=100)[0].split() == ["22.6447"] * 2
        finally:
            run.kill()


@slow
@posix
def test_workers_end_on_ctrl_c(tmp_path):
    body = "    with workers.Workers(2) as both: both.map(wait, [0, 99, 99], 'Waiting')"
    with script(tmp_path, body, stderr=subprocess.DEVNULL) as run:
        assert [run.stdout.readline().strip() for _ in range(2)] == ["0", "99"]
        workers = psutil.Process(run.pid).children()
        run.send_signal(signal.SIGINT)
        run.wait(20)
        psutil.wait_procs(workers, 20)
        assert not [x for x in workers if x.is_running() and x.status() != psutil.STATUS_ZOMBIE]


@slow
@posix
def test_a_cluster_that_loses_one_of_its_two_workers():
    distributed = pytest.importorskip("distributed")
    from trilevel.benchmark.speed import varied_nordic

    case = varied_nordic(400)
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        busy, killed = client.run(os.getpid), []

        def kill_one_at_work():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                for address in [x for x, jobs in client.processing().items() if jobs][:1]:
                    os.kill(busy[address], signal.SIGKILL)
                    killed.append(address)

        killer = threading.Thread(target=kill_one_at_work)
        killer.start()
        shared = trilevel.solve(case, 0.4, workers=cluster.scheduler_address)
        killer.join()
        assert killed
        searched = trilevel.solve(variants.nordic(), 0.4, method="search", workers=client)
        inside = client.submit(trilevel.solve, variants.nordic(), 0.4).result(60)
    xr.testing.assert_allclose(shared, trilevel.solve(case, 0.4, workers=1))
    assert searched["objective"].item() == pytest.approx(inside["objective"].item(), rel=1e-4)


@slow
def test_a_cluster_without_workers_and_a_closed_client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=0, **local) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            result = trilevel.solve(variants.nordic(), 0.4, workers=client, time_limit=1)
        assert result.attrs["status"] == "time_limit" and "No worker" in result.attrs["reason"]
        with pytest.raises(ValueError, match="this Dask client is closed"):
            trilevel.solve(variants.nordic(), 0.4, workers=client)


def test_a_malformed_address_starts_no_client(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(distributed, "Client", None)  # one that failed would hang Python's exit
    with pytest.raises(OSError, match="Check the address"):
        trilevel.solve(variants.nordic(), 0.4, workers="tcp://127.0.0.1:port")
