"""What a reader downloads: the source to install, and chapters that stand alone."""

import json
import posixpath
import re
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from sphinx.application import Sphinx

LOCAL_LINK = re.compile(r"\[([^\[\]]+)\]\((?!https://)([\w./-]+\.(?:md|ipynb))(#[\w-]+)?\)")
SOURCE = [
    *("pyproject.toml", "_config.yml", "_toc.yml", "environment.yml", "CITATION.cff", "LICENSE"),
    *("README.md", "CHANGELOG.md", "notebooks/*.ipynb"),
    *("trilevel/**/*", "data/**/*", "book/**/*", "tests/**/*"),
]
"""Named one by one, since whoever builds the book may keep files of their own beside it."""


def pack_source(app: Sphinx, error: Exception | None) -> None:
    """Write `trilevel.zip`, which pip can install."""
    root = Path(app.srcdir)
    path = Path(app.outdir, "trilevel.zip")
    with ZipFile(path, "w", ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(file for pattern in SOURCE for file in root.glob(pattern)):
            name = file.relative_to(root)
            if file.is_file() and not any(x[0] == "." or x == "__pycache__" for x in name.parts):
                archive.write(file, f"trilevel-source/{name.as_posix()}")


def rewrite(app: Sphinx, error: Exception | None) -> None:
    """Point links at the repository. Without its address, only their words stay."""
    if error:
        return
    options = app.config.html_theme_options
    url, revision = options.get("repository_url"), options.get("repository_branch")

    def relink(link: re.Match) -> str:
        target = posixpath.normpath(f"notebooks/{link[2]}")
        return f"[{link[1]}]({url}/blob/{revision}/{target}{link[3] or ''})" if url else link[1]

    install = (
        f'`pip install "trilevel[book] @ git+{url}"`'
        if url
        else '`pip install "./trilevel.zip[book]"`, with that file from the book\'s start page'
    )
    note = f"> This is a chapter of *{app.config.html_title}*. To run it, first run {install}.\n\n"
    for path in Path(app.outdir, "_sources", "notebooks").glob("*.ipynb"):
        notebook = json.loads(Path(app.srcdir, "notebooks", path.name).read_bytes())
        for cell in notebook["cells"]:
            cell["source"] = LOCAL_LINK.sub(relink, "".join(cell["source"]))
        notebook["cells"][0]["source"] = note + notebook["cells"][0]["source"]
        path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False), encoding="utf-8")
