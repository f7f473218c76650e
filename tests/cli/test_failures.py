"""Whatever stops a command, it ends with one line and its documented status."""

import os
import sys
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest

from trilevel import load_result
from trilevel.cli import main, solving

linux = pytest.mark.skipif(sys.platform != "linux", reason="imitates a full disk")


@pytest.mark.parametrize(
    ("cause", "status", "line"),
    [
        (BrokenProcessPool("A process was\nterminated"), 1, "a worker was killed"),
        (ChildProcessError(), 1, "a worker was killed"),
        (MemoryError(), 1, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_solve_that_is_cut_short(monkeypatch, capsys, cause, status, line):
    def stop(_):
        raise cause

    monkeypatch.setattr(solving, "load_case", stop)
    assert main(["solve", "nordic", "--weight", "0.4"]) == status
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith(f"error: {line}")


@linux
@pytest.mark.parametrize("name", ["saved", "saved.xlsx", "saved.nc"])
def test_a_failed_write_keeps_the_old_file_and_prints_the_answer(tmp_path, capsys, name):
    import resource

    command = ["equilibrium", "nordic", "--output", str(tmp_path / name), "--tax"]
    assert main([*command, "1"]) == 0
    files, usual = set(tmp_path.rglob("*")), resource.getrlimit(resource.RLIMIT_FSIZE)
    capsys.readouterr()
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, usual[1]))
    try:
        status = main([*command, "2"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    answer, error = capsys.readouterr()
    assert (status, error.count("\n"), "€/t" in answer) == (2, 1, True)
    assert error.startswith(f"error: {tmp_path / name} cannot be written")
    assert set(tmp_path.rglob("*")) == files
    assert load_result(tmp_path / name)["tax"] == 1


@linux
def test_output_to_a_full_disk_leaves_nothing_to_fail_at_exit(capsys, monkeypatch):
    with Path("/dev/full").open("w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert main(["equilibrium", "duopoly", "--tax", "0"]) == 2
        assert os.path.samestat(os.fstat(full.fileno()), Path(os.devnull).stat())
    assert capsys.readouterr().err == "error: [Errno 28] No space left on device\n"


@linux
@pytest.mark.parametrize(
    "line",
    [
        "check ~$case.xlsx",
        "equilibrium duopoly --tax 0 --output loop/result.nc",
        "convert duopoly loop/case.xlsx",
        "check damaged",
    ],
)
def test_an_odd_path_or_manifest_is_bad_input(tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    Path("loop").symlink_to("loop")
    Path("damaged").mkdir()
    Path("damaged/trilevel-case.csv").write_text('key,value\ncontents,"{""tables"": 5}"\n')
    Path("damaged/nodes.csv").write_text("node\na\n")
    assert main(line.split()) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith(f"error: {line.split()[-1]}")
