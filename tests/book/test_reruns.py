"""A reader follows a chapter's instructions: first on a fresh kernel, and then on the used one."""

import re
from contextlib import contextmanager
from pathlib import Path

import pytest

pytest.importorskip("jupyter_book")
nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
OWN_GRID = next(path for path in NOTEBOOKS if path.stem.endswith("own-grid"))
WITH_SETTINGS = [path for path in NOTEBOOKS if b'"other_settings"' in path.read_bytes()]


@pytest.fixture(autouse=True)
def as_in_jupyter(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)


@contextmanager
def kernel(folder):
    """A function that runs code in one kernel, raises if that does, and returns its outputs."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()])
    client = nbclient.NotebookClient(notebook, timeout=300, kernel_name="python3")

    def run(code):
        outputs = client.execute_cell(nbformat.v4.new_code_cell(code), 0).outputs
        assert [x.text for x in outputs if x.get("name") == "stderr"] == []
        return outputs

    with client.setup_kernel(cwd=str(folder)):
        yield run


def words(outputs):
    """What a cell shows, but for pixels: once pyplot has drawn, the kernel crops every figure."""
    shown = [x.get("text") or x.data.get("text/markdown", x.data.get("text/html")) for x in outputs]
    return re.sub(r"T_[0-9a-f]{5}", "", str(shown))  # pandas' random ids


def from_settings(path):
    """The settings cell, and the code cells below it."""
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    start = next(k for k, cell in enumerate(cells) if "settings" in cell.metadata.get("tags", []))
    return cells[start], cells[start + 1 :]


@pytest.mark.parametrize("path", sorted({*WITH_SETTINGS} - {OWN_GRID}), ids=lambda path: path.stem)
def test_run_selected_cell_and_all_below(path, tmp_path):
    settings, below = from_settings(path)
    others = settings.metadata.other_settings
    runs = []
    with kernel(tmp_path) as run:
        for other in others if len(others) > 1 else ["", *others]:
            run(f"{settings.source}\n{other}")
            runs.append([words(run(cell.source)) for cell in below])
    first, *later = runs
    assert first not in later
    for cell, *shown in zip(below, *runs, strict=True):
        assert not re.search(r"\bnan\b", str(shown)), cell.source
        if "hide-cell" in cell.metadata.get("tags", []):  # a solution's prose is fixed
            assert len(set(shown)) == 1, cell.source


def test_one_cell_follows_the_readers_files_and_none_changes_them(tmp_path):
    cell, below = from_settings(OWN_GRID)
    with kernel(tmp_path) as run:
        *sentence, picture = run(cell.source)
        units = tmp_path / "my-grid" / "units.csv"
        units.write_bytes(units.read_bytes().replace(b"south,200,10", b"south,200,20"))
        kept = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
        *new_sentence, new_picture = run(cell.source)
        assert "60.00 €/t" in words(sentence) and "50.00 €/t" in words(new_sentence)
        assert new_picture.data["image/png"] != picture.data["image/png"]

        run(cell.metadata.other_settings[0])
        for code in (cell.source for cell in below):
            if "trilevel.save_result" in code:  # the one other cell that writes
                run(code)
            run(code)
    assert {path: path.read_bytes() for path in kept} == kept
    assert len(list(tmp_path.glob("*.xlsx"))) == 2
