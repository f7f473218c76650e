"""What a reader of the notebooks would notice. Nothing is executed here."""

import ast
import json
import re
from collections import Counter
from pathlib import Path

import pytest

import trilevel
import trilevel.benchmark

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_chapter = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells(path, kind=None):
    found = json.loads(path.read_bytes())["cells"]
    found = [cell | {"source": "".join(cell["source"])} for cell in found]
    return [cell for cell in found if kind in (None, cell["cell_type"])]


def prose(path):
    return "\n\n".join(cell["source"] for cell in cells(path, "markdown"))


def tags(cell):
    return set(cell["metadata"].get("tags", []))


def mystnb(cell):
    return cell["metadata"].get("mystnb", {})


def test_every_page_is_in_the_table_of_contents():
    listed = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
    pages = [*NOTEBOOKS, *(ROOT / "book").glob("*.md")]
    assert sorted(listed) == sorted(f"{page.parent.name}/{page.stem}" for page in pages)


def test_a_folder_lists_the_notebooks_as_the_book_numbers_them():
    listed = re.findall(r"file: notebooks/(\d+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
    assert list(map(int, listed)) == list(range(1, len(NOTEBOOKS) + 1))


@each_chapter
def test_stored_without_outputs(path):
    assert json.loads(path.read_bytes())["metadata"]["kernelspec"]["name"] == "python3"
    for cell in cells(path, "code"):
        assert (cell["outputs"], cell["execution_count"]) == ([], None)


def private_names(code):
    """What the code takes from the package, or from any object, that is not public."""
    public = {"trilevel", "trilevel.benchmark", "trilevel.plot.benchmark"}
    public |= {f"trilevel.plot.benchmark.{name}" for name in ("distributions", "solution_times")}
    for module in (trilevel, trilevel.plot, trilevel.benchmark):
        public |= {f"{module.__name__}.{name}" for name in module.__all__}
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            name = re.sub(r"^(plot|benchmark)\.", r"trilevel.\1.", ast.unparse(node))
            names.append(name if re.fullmatch(r"trilevel(\.\w+)+", name) else node.attr)
    inner = r"inspect\b.*|_[^_].*|trilevel\.((plot|benchmark)\.)?\w+|trilevel\.[a-z.]+\.\w+"
    return sorted({name for name in names if re.fullmatch(inner, name)} - public)


@pytest.mark.parametrize(
    "code",
    [
        "from trilevel.methods.paper import models",
        "import trilevel.lcp.kernel",
        "trilevel.api",
        "benchmark.analysis",
        "model._helpers",
        "from inspect import getsource",
    ],
)
def test_a_private_name_is_noticed(code):
    assert private_names(code)


@each_chapter
def test_uses_public_names_only(path):
    assert private_names("\n".join(cell["source"] for cell in cells(path, "code"))) == []


@each_chapter
def test_a_chapter_that_invites_changes_has_settings_to_test(path):
    settings = [cell for cell in cells(path, "code") if "settings" in tags(cell)]
    if settings or re.search("Your settings|Run Selected Cell", prose(path)):
        assert [bool(cell["metadata"]["other_settings"]) for cell in settings] == [True]


@each_chapter
def test_figures_have_captions_and_alt_text(path):
    drawn = r"plt\.show\(\)|^(trilevel\.)?plot\.(?!explorer)\w+\("
    figures = [
        cell
        for cell in cells(path, "code")
        if "figure" in mystnb(cell) or re.search(drawn, cell["source"], re.M)
    ]
    for cell in figures:
        assert mystnb(cell)["figure"]["caption"] and mystnb(cell)["image"]["alt"], cell["source"]


def test_figure_names_are_unique():
    every = [mystnb(cell) for path in NOTEBOOKS for cell in cells(path, "code")]
    names = Counter(options["figure"]["name"] for options in every if "figure" in options)
    assert [name for name, count in names.items() if count > 1] == []


@each_chapter
def test_prose_is_markdown_that_jupyterlab_can_show(path):
    assert re.findall(r"```\{|^:::|\{[\w:]+\}`", prose(path), re.M) == []
    for target in re.findall(r"\]\((?!https://)([^)#\s]+\.(?:md|ipynb))", prose(path)):
        assert (path.parent / target).is_file(), target


def test_the_index_of_the_paper_names_code_that_exists():
    text = (ROOT / "book" / "paper-index.md").read_text(encoding="utf-8")
    files = re.findall(r"`([\w/]+\.py)`", text)
    assert files and [name for name in files if not (ROOT / "trilevel" / name).is_file()] == []
