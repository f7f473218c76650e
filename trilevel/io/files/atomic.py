"""Writes that either happen whole, or leave what was there before."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trilevel.faults import FileError, warn
from trilevel.io.files.scratch import scratch_folder, wait_for_writer

_UNDO = ".trilevel-undo"
"""While a folder's files are swapped, this folder inside it holds the old ones."""
_ADDED = ".added"


@contextmanager
def replacing(
    path: str | os.PathLike[str], keep: Callable[[], bool] = lambda: False
) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` if all goes well.

    A file that is already there stays as a ``.bak`` copy if `keep` says so.
    """
    target = Path(path).resolve()
    with scratch_folder(target.parent, target.name, path) as scratch:
        draft = scratch / Path(path).name
        yield draft
        if target.is_file() and keep():
            backup = _backup_name(target.name, {file.name for file in target.parent.iterdir()})
            shutil.copy2(target, scratch / backup)
            _move(scratch / backup, target.with_name(backup))
            warn(f"{path} held more than an earlier save of this kind. It is kept as {backup}.")
        _move(draft, target)


@contextmanager
def updating(folder: Path) -> Iterator[Path]:
    """Hold a folder against other writers, and give an empty one to fill and to `swap_in`."""
    is_new = not folder.exists()
    try:
        with scratch_folder(folder, "", folder) as scratch:
            _undo(folder)
            (scratch / "new").mkdir()
            yield scratch / "new"
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # only if nothing came of it


def swap_in(new: Path, folder: Path, stale: Collection[str], keep: Collection[str]) -> None:
    """Move the files of `new` into `folder`, all together or not at all.

    The files named in `stale` leave at the same moment. A file that leaves or is overwritten stays
    as a ``.bak`` copy if it is named in `keep`. No other file is touched.
    """
    written = {path.name.casefold() for path in new.iterdir()}
    present = {path.name for path in folder.iterdir()}
    leaving = {name for name in present if name in stale or name.casefold() in written}
    (old := new.with_name("old")).mkdir()
    for name in leaving:
        shutil.copy2(folder / name, old / name)
        _flush(old / name)
        if name in keep:
            shutil.copy2(folder / name, new / _backup_name(name, present))
    arriving = sorted(path.name for path in new.iterdir())
    (old / _ADDED).write_text(json.dumps([name for name in arriving if name not in leaving]))
    try:
        old.rename(folder / _UNDO)
        for name in leaving.difference(arriving):
            (folder / name).unlink()
        for name in arriving:
            _move(new / name, folder / name)
        (folder / _UNDO).rename(old)
    finally:
        _undo(folder)


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Refuse what is read from a folder if a save to it comes in between."""

    def state() -> object:
        """Every save replaces a manifest."""
        with suppress(FileNotFoundError):
            swapping = (folder / _UNDO).exists()
            found = (path.stat() for path in folder.glob("trilevel-*.csv"))
            return swapping, {(stat.st_ino, stat.st_mtime_ns) for stat in found}
        return None

    if (folder / _UNDO).exists():
        wait_for_writer(folder, "")
    before = state()
    try:
        yield
    finally:
        if state() != before and not isinstance(sys.exception(), KeyboardInterrupt):
            raise FileError(f"{folder} was saved anew while it was read. Load it again.")


def settled_files(folder: Path) -> list[Path]:
    """The files of a folder. If a process died while updating it, those from before."""
    files = {path.name: path for path in folder.iterdir()}
    if (undo := folder / _UNDO).is_dir():
        warn(f"A save to {folder} was cut short. What it held before is read from {undo}.")
        files = {name: path for name, path in files.items() if name not in _added(undo)}
        files |= {path.name: path for path in undo.iterdir()}
    return [path for name, path in sorted(files.items()) if name[0] not in ".~" and path.is_file()]


def _undo(folder: Path) -> None:
    """Put back the files from before an unfinished update. This too is safe to interrupt."""
    if not (undo := folder / _UNDO).is_dir():
        return
    for name in _added(undo):
        (folder / Path(name).name).unlink(missing_ok=True)
    (undo / _ADDED).unlink(missing_ok=True)
    for path in list(undo.iterdir()):
        current = folder / path.name
        if current.is_file() and current.read_bytes() == path.read_bytes():
            path.unlink()  # it was never replaced, perhaps because Excel holds it open
        else:
            path.replace(current)
    undo.rmdir()


def _added(undo: Path) -> list[str]:
    return json.loads((undo / _ADDED).read_text()) if (undo / _ADDED).exists() else []


def _backup_name(name: str, taken: Collection[str]) -> str:
    while (name := f"{name}.bak") in taken:
        pass
    return name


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
