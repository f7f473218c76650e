import os
import shutil
import time
from itertools import count

import pytest

from trilevel.io.files.atomic import reading, replacing, swap_in, updating

OLD = {"a.csv": "old a", "b.csv": "old b", "stale.csv": "old", "mine.txt": "mine"}
NEW = {"a.csv": "new a", "b.csv": "new b", "c.csv": "new c"}


def update(folder):
    with updating(folder) as draft:
        for name, text in NEW.items():
            (draft / name).write_text(text)
        swap_in(draft, folder, stale=["stale.csv"], keep_as=None)


def contents(files):
    return {path.name: path.read_text() for path in files}


def fill(folder):
    folder.mkdir()
    for name, text in OLD.items():
        (folder / name).write_text(text)
    return folder


def before_each_rename(monkeypatch, action):
    for name in ("rename", "replace"):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda *paths, real=real: (action(), real(*paths)))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path.iterdir()) == {"a": "old"}


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and modes")
def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (tmp_path / "a").touch(0o600)
    (tmp_path / "link").symlink_to("a")
    with replacing(tmp_path / "link") as draft:
        draft.write_text("new")
    assert (tmp_path / "a").read_text() == "new"
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("step", range(5))
def test_an_interruption_at_any_step_leaves_the_old_folder(tmp_path, monkeypatch, step):
    folder, steps = fill(tmp_path / "case"), count()

    def interrupt():
        if next(steps) == step:
            raise KeyboardInterrupt

    before_each_rename(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        update(folder)
    assert contents(folder.iterdir()) == OLD


@pytest.fixture
def wrecks(tmp_path, monkeypatch):
    """The folder as it would be left by a kill before each step of an update."""
    folder, wrecks = fill(tmp_path / "case"), []
    before_each_rename(
        monkeypatch, lambda: wrecks.append(shutil.copytree(folder, tmp_path / str(len(wrecks))))
    )
    update(folder)
    monkeypatch.undo()
    assert contents(folder.iterdir()) == NEW | {"mine.txt": "mine"}
    return wrecks


@pytest.mark.filterwarnings("ignore:A save to")
def test_a_process_that_dies_at_any_step_leaves_the_old_folder(wrecks):
    assert len(wrecks) == 5
    for wreck in wrecks:
        with reading(wreck) as files:
            assert contents(files) == OLD
        update(wreck)
        assert contents(wreck.iterdir()) == NEW | {"mine.txt": "mine"}


def test_an_edit_after_a_killed_save_is_neither_ignored_nor_undone(wrecks):
    edited = wrecks[2] / "b.csv"
    edited.write_text("edited")
    os.utime(edited, (time.time() + 60,) * 2)
    with pytest.raises(ValueError, match=r"'b\.csv' changed since"), reading(wrecks[2]):
        pass
    with pytest.raises(ValueError, match=r"'b\.csv' changed since"):
        update(wrecks[2])
    assert edited.read_text() == "edited"
