import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

import psutil
import pytest
from benchmark_rows import row, stored

import trilevel
from trilevel.benchmark import Design, Size, load_runs, run, runner

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

SMALL = Design((Size(1, 2, 2, 1),), instances=30, methods=("path",))
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def started(module, *arguments, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)], **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.1)
    pytest.fail("waited in vain")


def children(process):
    """The processes that solve, without loky's helpers."""
    family = psutil.Process(process.pid).children(recursive=True)
    return [x for x in family if "popen_loky" in " ".join(x.as_dict(["cmdline"])["cmdline"] or [])]


def running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def lines(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


@posix
@pytest.mark.slow
def test_a_run_outlives_ctrl_c_and_a_kill_and_leaves_no_process(tmp_path):
    output = tmp_path / "runs.csv"
    command = ["benchmark", "--size", "1,2,2,1", "--methods", "path", "--workers", 1]
    for stop, status in [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)]:
        before = lines(output)
        arguments = [*command, "--instances", 300, "--output", output]
        with started("trilevel", *arguments, stderr=subprocess.PIPE, text=True) as process:
            wait_for(lambda before=before: lines(output) > before + 2)
            solvers = children(process)
            process.send_signal(stop)
            assert "Traceback" not in process.communicate(timeout=120)[1]
            assert process.returncode == status
        assert solvers
        wait_for(lambda solvers=solvers: not any(map(running, solvers)))

    kept = load_runs(output)
    design = replace(SMALL, instances=kept.seed.max() + 3)
    runs = run(design, output, workers=1, progress=False)
    assert runs.head(len(kept)).equals(kept)
    assert sorted(runs.seed) == list(range(design.instances))
    assert set(runs.status) == {"optimal"}


@posix
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_still_gives_every_row_once(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    output, address = tmp_path / "runs.csv", tmp_path / "scheduler.json"
    shared = [*LOOPBACK, "--scheduler-file", address]
    worker = ["distributed.cli.dask_worker", *shared, "--nthreads", 1]
    worker += ["--local-directory", tmp_path]
    with (
        started("distributed.cli.dask_scheduler", *shared, "--port", 0) as scheduler,
        started(*worker, "--no-nanny") as doomed,
        started(*worker) as survivor,
        distributed.Client(scheduler_file=address, timeout=300, set_as_default=False) as client,
        ThreadPoolExecutor() as threads,
    ):
        client.wait_for_workers(2, timeout=300)
        rows = threads.submit(run, SMALL, output, scheduler=client.scheduler.address)
        # Its solve cannot end, so the worker is sure to die with a task in hand.
        (solver,) = wait_for(lambda: children(doomed))
        solver.suspend()
        wait_for(lambda: lines(output) > 5)
        doomed.kill()
        solver.resume()
        runs = rows.result(300).sort_values("seed")
        assert len(client.nthreads()) == 1
        assert not children(survivor)

        monkeypatch.setattr(runner, "VERSION", "0.0.0")
        with pytest.raises(ImportError, match=r"Install trilevel 0\.0\.0 on the scheduler"):
            run(SMALL, tmp_path / "other.csv", scheduler=client.scheduler.address)
        monkeypatch.undo()

        longer = replace(SMALL, instances=500)
        rows = threads.submit(run, longer, output, scheduler=client.scheduler.address)
        client.close()
        wait_for(lambda: lines(output) > 35)
        scheduler.kill()
        with pytest.raises(OSError, match="The scheduler is gone"):
            rows.result(300)
    wait_for(lambda: not running(solver))

    cases = (trilevel.random_case(1, 2, 2, 1, seed) for seed in range(SMALL.instances))
    exact = [trilevel.solve(case, 0.4)["objective"].item() for case in cases]
    assert [*runs.objective] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(
    ("change", "solved"),
    [
        ({}, []),
        ({"time_limit": 20}, ["lcp"]),
        ({"solver": "gurobi"}, ["lcp"]),
        ({"weight": 0.5}, ["path", "lcp"]),
        ({"methods": ("lcp", "lcp-printed")}, ["lcp-printed"]),
    ],
)
def test_a_row_counts_only_for_its_own_settings(tmp_path, monkeypatch, change, solved):
    def measure_apart(task, run, patience):
        return row("path", seconds=7) | task._asdict()

    monkeypatch.setattr(runner, "measure_apart", measure_apart)
    stored(tmp_path, [row("path"), row("lcp")])
    design = Design((Size(2, 5, 3, 3),), instances=1, methods=("path", "lcp"), time_limit=10)
    runs = run(replace(design, **change), tmp_path / "runs.csv")
    assert len(runs) == 2
    assert [*runs.name[runs.time == 7]] == solved


def test_without_dask_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match="pip install distributed"):
        run(SMALL, tmp_path / "runs.csv", scheduler="tcp://127.0.0.1:0")
