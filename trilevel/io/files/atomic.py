"""Writes that either happen whole, or leave what was there before."""

import filecmp
import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from uuid import uuid4
from zlib import crc32

from filelock import FileLock, Timeout

from trilevel.faults import FileError, listing, warn

PATIENCE = 60
"""Seconds to wait for another writer."""
_UNDO = ".trilevel-undo"
"""While a folder's files are swapped, this folder inside it holds the old ones."""
_ADDED = ".added"
"""In that folder, the list of new files that replace no old one."""


@contextmanager
def locked(path: Path, patience: float) -> Iterator[str]:
    """Hold `path` against other writers, or raise `Timeout`. Gives a prefix for hidden files."""
    prefix = f".trilevel-{crc32(os.fsencode(path.name.casefold())):08x}"
    lock = path.with_name(f"{prefix}.lock")
    with FileLock(lock, timeout=patience):
        try:
            yield prefix
        finally:
            with suppress(OSError):  # filelock would leave it among the user's files
                lock.unlink()


@contextmanager
def _scratch_folder(path: Path, shown: object) -> Iterator[Path]:
    """An empty folder beside `path`, for its one writer. A failure is worded for `shown`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path, PATIENCE) as prefix:
            # Not tempfile's: on Windows, a file moved out of that is closed to other users.
            scratch = path.with_name(f"{prefix}-{uuid4().hex[:8]}")
            scratch.mkdir()
            try:
                yield scratch
            finally:
                for folder in path.parent.glob(f"{prefix}-*"):  # those of killed saves too
                    shutil.rmtree(folder, ignore_errors=True)
    except Timeout:
        raise TimeoutError(f"{shown} cannot be written: another save to it is under way.") from None
    except OSError as error:
        failure = type(error)(
            f"{shown} cannot be written: {error.strerror or error}. Check that the disk has room, "
            "that you may write there, and that no other program is using it."
        )
        failure.errno = error.errno
        raise failure from error


@contextmanager
def replacing(
    path: str | os.PathLike[str], keep: Callable[[], bool] = lambda: False, quiet: bool = False
) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` if all goes well.

    If `keep` says so, once other writers are shut out, a different file that is there stays as a
    ``.bak``. The user gets a notice of that, unless `quiet`.
    """
    target, backup = Path(os.path.realpath(path)), None
    with _scratch_folder(target, path) as scratch:
        draft = scratch / Path(path).name
        yield draft
        if target.is_file() and keep() and not filecmp.cmp(draft, target, shallow=False):
            backup = _backup_path(target)
            _move(Path(shutil.copy2(target, scratch / backup.name)), backup)
        _move(draft, target)
    if backup and not quiet:
        warn(f"What {path} held before is kept as {backup.name}.")


@contextmanager
def updating(folder: Path) -> Iterator[Path]:
    """Hold a folder against other writers, and give an empty one to fill and to `swap_in`."""
    is_new = not folder.exists()
    try:
        with _scratch_folder(folder / _UNDO, folder) as scratch:
            _refuse_edits_since_kill(folder)
            _undo(folder)
            (scratch / "new").mkdir()
            yield scratch / "new"
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # only if nothing came of it


def swap_in(new: Path, folder: Path, stale: Collection[str], keep_as: str | None) -> None:
    """Move the files of `new` into `folder`, all together or not at all.

    The files named in `stale` leave at the same moment. Given `keep_as`, all that leave or are
    overwritten stay in a ``.bak`` folder of that name, unless the new ones are the same.
    """
    arriving = sorted(path.name for path in new.iterdir())
    written = {name.casefold() for name in arriving}
    leaving = {p.name for p in folder.iterdir() if p.name in stale or p.name.casefold() in written}
    unchanged, *_ = filecmp.cmpfiles(folder, new, leaving, shallow=False)
    old = new.with_name("old")
    old.mkdir()
    for name in leaving:
        shutil.copy2(folder / name, old / name)
        _flush(old / name)
    (old / _ADDED).write_text(json.dumps([name for name in arriving if name not in leaving]))
    _flush(old / _ADDED)
    backup = _backup_path(folder / keep_as) if keep_as and leaving - set(unchanged) else None
    try:
        old.rename(folder / _UNDO)
        for name in leaving.difference(arriving):
            (folder / name).unlink()
        for name in arriving:
            _move(new / name, folder / name)
        (folder / _UNDO).rename(backup or old)  # from this moment, the new files count
    finally:
        _undo(folder)
    if backup:
        (backup / _ADDED).unlink()


@contextmanager
def reading(folder: Path) -> Iterator[list[Path]]:
    """The files of a folder. What is read from them is refused if a save comes in between."""

    def state() -> object:
        """Every save replaces a manifest."""
        with suppress(FileNotFoundError):
            swapping = (folder / _UNDO).exists()
            found = (path.stat() for path in folder.glob("trilevel-*.csv"))
            return swapping, {(stat.st_ino, stat.st_mtime_ns) for stat in found}
        return None

    before = state()
    try:
        yield _settled_files(folder)
    finally:
        if state() != before and not isinstance(sys.exception(), KeyboardInterrupt):
            raise FileError(f"{folder} was saved anew while it was read. Load it again.")


def _settled_files(folder: Path) -> list[Path]:
    """The files of a folder. If a save to it is unfinished, those from before."""
    files = {path.name: path for path in folder.iterdir()}
    if (undo := folder / _UNDO).is_dir():
        _refuse_edits_since_kill(folder)
        warn(f"A save to {folder} is unfinished. What it held before is read from {undo}.")
        files = {name: path for name, path in files.items() if name not in _added(undo)}
        files |= {path.name: path for path in undo.iterdir()}
    return [path for name, path in sorted(files.items()) if name[0] not in ".~" and path.is_file()]


def _refuse_edits_since_kill(folder: Path) -> None:
    """Going back to the files from before a killed save would drop any later edit."""
    undo = folder / _UNDO
    if not (undo / _ADDED).exists():
        return
    began = (undo / _ADDED).stat().st_mtime
    swapped = [folder / name for name in (*_added(undo), *(path.name for path in undo.iterdir()))]
    if edited := [path.name for path in swapped if path.exists() and path.stat().st_mtime > began]:
        raise FileError(
            f"A save to {folder} was cut short, and {listing(edited)} changed since. Old and new "
            f"tables may be mixed. The old ones are in {undo}: take what you need, and delete it."
        )


def _undo(folder: Path) -> None:
    """Put back the files from before an unfinished update. This too is safe to interrupt."""
    if not (undo := folder / _UNDO).is_dir():
        return
    for name in _added(undo):
        (folder / Path(name).name).unlink(missing_ok=True)
    (undo / _ADDED).unlink(missing_ok=True)
    for path in list(undo.iterdir()):
        current = folder / path.name
        if current.is_file() and filecmp.cmp(current, path, shallow=False):
            path.unlink()  # it was never replaced, perhaps because Excel holds it open
        else:
            path.replace(current)
    undo.rmdir()


def _added(undo: Path) -> list[str]:
    return json.loads((undo / _ADDED).read_text()) if (undo / _ADDED).exists() else []


def _backup_path(path: Path) -> Path:
    """The first of ``name.bak``, ``name.2.bak``, ... that is free."""
    endings = (".bak" if k == 1 else f".{k}.bak" for k in count(1))
    options = (path.with_name(path.name + ending) for ending in endings)
    return next(option for option in options if not option.exists())


def _move(draft: Path, target: Path) -> None:
    _flush(draft)
    if target.is_file():
        shutil.copymode(target, draft)
    draft.replace(target)


def _flush(path: Path) -> None:
    """Make sure that a file is on the disk before a rename says that it is."""
    if os.access(path, os.W_OK):
        with path.open("rb+") as file:
            os.fsync(file.fileno())
