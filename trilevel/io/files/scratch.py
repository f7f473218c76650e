"""Scratch folders. One writer at a time has one for a path, and none outlasts the next save."""

import os
import platform
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from uuid import uuid4
from zlib import crc32

PATIENCE = 60
"""Seconds to wait for another writer."""


@contextmanager
def scratch_folder(folder: Path, name: str, shown: object) -> Iterator[Path]:
    """An empty folder inside `folder`, for the one who writes `name` there.

    A failure is worded for `shown`, the path as the user knows it.
    """
    stem, host = _stem(name), _digest(platform.node())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # A lock on a network drive may not reach other machines, so each sweeps up after itself.
        for left in folder.glob(f".trilevel-*.{host}.*"):
            with suppress(OSError), _claim(folder, f".{left.name.split('.')[1]}", 0):
                pass
        with _claim(folder, stem, PATIENCE):
            # Not tempfile's: on Windows, a file moved out of that is closed to other users.
            scratch = folder / f"{stem}.{host}.{uuid4().hex[:8]}"
            scratch.mkdir()
            yield scratch
    except OSError as error:
        failure = type(error)(
            f"{shown} cannot be written: {error.strerror or error}. Check that the disk has room, "
            "that you may write there, and that no other program is using it."
        )
        failure.errno = error.errno
        raise failure from error


def wait_for_writer(folder: Path, name: str) -> None:
    """Return once nobody writes `name` in `folder`."""
    with suppress(OSError), _claim(folder, _stem(name), PATIENCE):
        pass


def try_lock(file: IO[bytes]) -> bool | None:
    """Lock a file until it is closed. False if another has it; None on a drive without locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(file.fileno(), 2**31 - 2, os.SEEK_SET)  # past the end, to bar no reader
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(file.fileno(), 0, os.SEEK_END)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError | PermissionError) else None
    return True


@contextmanager
def _claim(folder: Path, stem: str, patience: float) -> Iterator[None]:
    """Hold a lock, which the system frees if we are killed. In the end, delete its scratch."""
    lock, deadline = folder / f"{stem}.lock", time.monotonic() + patience
    while True:
        with lock.open("ab") as file:
            locked = try_lock(file)
            if (locked or (locked is None and patience)) and _is_still_there(file, lock):
                try:
                    _sweep(folder, stem)
                    yield
                finally:
                    _sweep(folder, stem)
                    if sys.platform == "win32":
                        file.close()  # it deletes no open file: not the next writer's, either
                    with suppress(OSError):
                        lock.unlink()
                return
        if time.monotonic() >= deadline:
            raise TimeoutError(f"another save to it has not ended in {patience:g} s")
        time.sleep(0.02)


def _is_still_there(file: IO[bytes], path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except FileNotFoundError:
        return False


def _sweep(folder: Path, stem: str) -> None:
    for scratch in folder.glob(f"{stem}.*.*"):
        shutil.rmtree(scratch, ignore_errors=True)


def _stem(name: str) -> str:
    return f".trilevel-{_digest(name.casefold())}"


def _digest(text: str) -> str:
    return f"{crc32(os.fsencode(text)):08x}"
