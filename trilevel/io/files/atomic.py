"""Writes that either happen whole, or leave what was there before."""

import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from trilevel.faults import warn

_UNDO = ".trilevel-undo"
"""While a folder's files are swapped, this folder inside it holds the old ones."""
_ADDED = ".added"


@contextmanager
def replacing(path: str | os.PathLike[str], keep: bool = False) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` if all goes well.

    With `keep`, a file that is already there stays as a ``.bak`` copy.
    """
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".trilevel-", dir=target.parent) as scratch:
        draft = Path(scratch, Path(path).name)
        yield draft
        if keep and target.is_file():
            backup = _backup_name(target.name, {file.name for file in target.parent.iterdir()})
            shutil.copy2(target, Path(scratch, backup))
            _move(Path(scratch, backup), target.with_name(backup))
            warn(f"{path} held more than an earlier save of this kind. It is kept as {backup}.")
        _move(draft, target)


@contextmanager
def updating(folder: Path, stale: Collection[str], keep: Collection[str]) -> Iterator[Path]:
    """Give an empty folder to write to, whose files enter `folder` all together or not at all.

    The files named in `stale` leave at the same moment. A file that leaves or is overwritten stays
    as a ``.bak`` copy if it is named in `keep`. No other file is touched.
    """
    if not folder.exists():
        with replacing(folder) as draft:
            draft.mkdir()
            yield draft
        return
    _undo(folder)
    with TemporaryDirectory(prefix=".trilevel-", dir=folder) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        new.mkdir()
        yield new
        written = {path.name.casefold() for path in new.iterdir()}
        present = {path.name for path in folder.iterdir()}
        leaving = {name for name in present if name in stale or name.casefold() in written}
        old.mkdir()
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
    for path in draft.iterdir() if draft.is_dir() else [draft]:
        _flush(path)
    if target.is_file():
        shutil.copymode(target, draft)
    draft.replace(target)


def _flush(path: Path) -> None:
    """Make sure that a file is on the disk before a rename says that it is."""
    if os.access(path, os.W_OK):
        with path.open("rb+") as file:
            os.fsync(file.fileno())
