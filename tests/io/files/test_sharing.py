"""Saves and loads among other threads and processes, and when they are cut short."""

import errno
import multiprocessing
import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import netCDF4
import pytest
import xarray as xr

from trilevel import load_case, load_result, save_case, save_result
from trilevel.io.files import atomic, netcdf
from trilevel.io.files.atomic import replacing, updating
from trilevel.io.files.store import open_tables

formats = pytest.mark.parametrize("name", ["saved", "saved.xlsx", "saved.nc"])
posix = pytest.mark.skipif(sys.platform != "linux", reason="forks")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def all_of(number):
    """A result in which any mixture with another shows."""
    return xr.Dataset({name: (("a", "b"), [[float(number)]]) for name in "xyz"})


def save_and_load(path, number):
    seen = []
    for _ in range(3):
        save_result(all_of(number), path)
        try:
            seen.append(set(load_result(path).to_dataarray().values.flat))
        except ValueError as error:
            assert "saved anew while it was read" in str(error)
    return seen


def forks(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("fork"))


@formats
@pytest.mark.filterwarnings("ignore:A save to")
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, pytest.param(forks, marks=posix)])
@pytest.mark.slow
def test_four_writers_and_readers_never_meet_a_mixture(tmp_path, name, pool):
    if sys.platform == "win32":
        pytest.skip("Windows refuses to replace a file while it is read")
    with pool(4) as workers:
        seen = list(workers.map(save_and_load, [tmp_path / name] * 4, range(4)))
    assert {len(numbers) for each in seen for numbers in each} == {1}
    assert any(load_result(tmp_path / name).identical(all_of(k)) for k in range(4))
    assert not [path for path in tmp_path.rglob("*") if path.name[0] == "." or ".bak" in path.name]


def test_four_threads_use_netcdf_at_once(tmp_path):
    with ThreadPoolExecutor(4) as threads:
        seen = threads.map(save_and_load, [tmp_path / f"{k}.nc" for k in range(4)], range(4))
    assert list(seen) == [[{k}] * 3 for k in range(4)]


def test_a_second_writer_waits_and_is_then_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "PATIENCE", 0.05)
    with updating(tmp_path) as draft:
        with pytest.raises(OSError, match="cannot be written: another save to it is under way"):
            save_result(all_of(1), tmp_path)
        save_result(all_of(1), tmp_path / "other.nc")
        assert draft.is_dir()


def test_a_save_in_the_middle_of_a_load_is_noticed(tmp_path):
    save_result(all_of(1), tmp_path)
    with pytest.raises(ValueError, match="Load it again"), open_tables(tmp_path):
        save_result(all_of(2), tmp_path)


@posix
@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_drive_without_locks_can_be_written(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with replacing(tmp_path / "a") as draft:
        save_result(all_of(1), tmp_path / "b.nc")
        draft.write_text("not swept away")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b.nc"]


@posix
def test_the_scratch_of_a_killed_save_goes_with_the_next_save(tmp_path):
    def die():
        with replacing(tmp_path / "killed.nc") as draft:
            draft.write_text("half")
            os.kill(os.getpid(), signal.SIGKILL)

    process = multiprocessing.get_context("fork").Process(target=die)
    process.start()
    process.join()
    assert list(tmp_path.glob(".*/killed.nc"))
    save_result(all_of(1), tmp_path / "killed.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["killed.nc"]


def test_ctrl_c_inside_netcdf_leaves_the_old_file_and_no_lock_held(tmp_path, monkeypatch):
    save_result(all_of(1), tmp_path / "a.nc")
    write = xr.backends.netCDF4_.NetCDF4ArrayWrapper.__setitem__

    def interrupted(array, key, value):
        write(array, key, value)
        array.datastore.lock.__enter__()  # as if the signal came before it was released
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(xr.backends.netCDF4_.NetCDF4ArrayWrapper, "__setitem__", interrupted)
        save_result(all_of(2), tmp_path / "a.nc")
    assert not xr.backends.locks.HDF5_LOCK.locked()
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]
    xr.testing.assert_identical(load_result(tmp_path / "a.nc"), all_of(1))


def test_netcdf_is_given_no_path_that_fails_on_windows(tmp_path, monkeypatch):
    opened, paths = netCDF4.Dataset, []

    class Spy(type):
        def __instancecheck__(cls, file):
            return isinstance(file, opened)

        def __call__(cls, path, *arguments, **options):
            paths.append(str(path))
            return opened(path, *arguments, **options)

    monkeypatch.setattr(netcdf, "_ASCII_PATHS_ONLY", True)
    monkeypatch.setattr(netCDF4, "Dataset", Spy("Dataset", (), {}))
    (tmp_path / "Sähkö 東京").mkdir()
    monkeypatch.chdir(tmp_path / "Sähkö 東京")
    case = load_case("nordic")
    save_case(case, "case.nc")
    time.sleep(1.1)  # a file written through memory carries the time, in seconds
    save_case(case, "case.nc")
    xr.testing.assert_identical(load_case("case.nc"), case)
    assert paths and all(path.isascii() for path in paths)
    assert os.listdir() == ["case.nc"]  # noqa: PTH208


@pytest.mark.parametrize(
    "edit",
    [
        lambda file: file.createGroup("notes"),
        lambda file: file.setncattr("author", "me"),
        lambda file: file.setncattr("format_version", 2),
        lambda file: file["slope"].__setitem__(..., 7),
    ],
)
@pytest.mark.parametrize("through_memory", [False, True])
def test_a_case_file_that_another_program_changed_is_kept(
    tmp_path, monkeypatch, edit, through_memory
):
    case, path = load_case("duopoly"), tmp_path / "case.nc"
    save_case(case, path)
    with netCDF4.Dataset(path, "a") as file:
        edit(file)
    edited = path.read_bytes()
    monkeypatch.setattr(netcdf, "_needs_memory", lambda _: through_memory)
    save_case(case, path)
    assert (tmp_path / "case.nc.bak").read_bytes() == edited


def test_a_damaged_case_file_is_replaced_and_kept(tmp_path):
    case = load_case("duopoly")
    save_case(case, tmp_path / "good.nc")
    good = (tmp_path / "good.nc").read_bytes()
    for at in range(0, len(good) - 64, len(good) // 12):
        damaged = good[:at] + b"\x55" * 64 + good[at + 64 :]
        (tmp_path / f"{at}.nc").write_bytes(damaged)
        save_case(case, tmp_path / f"{at}.nc")
        assert (tmp_path / f"{at}.nc.bak").read_bytes() == damaged


def test_a_draft_is_made_in_an_ordinary_folder(tmp_path):
    """On Windows, a file takes its permissions from the folder in which it was made."""
    (tmp_path / "ordinary").mkdir()
    with replacing(tmp_path / "a") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
