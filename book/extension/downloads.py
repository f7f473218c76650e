"""Make each chapter's download stand alone: say what to install, and leave no dead link."""

import json
import posixpath
import re
from pathlib import Path

from sphinx.application import Sphinx

LOCAL_LINK = re.compile(r"\[([^\[\]]+)\]\((?!https://)([\w./-]+\.(?:md|ipynb))(#[\w-]+)?\)")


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
        else '`pip install ".[book]"` in a copy of its repository'
    )
    note = f"> This is a chapter of *{app.config.html_title}*. To run it, first run {install}.\n\n"
    for path in Path(app.outdir, "_sources", "notebooks").glob("*.ipynb"):
        notebook = json.loads(Path(app.srcdir, "notebooks", path.name).read_bytes())
        for cell in notebook["cells"]:
            cell["source"] = LOCAL_LINK.sub(relink, "".join(cell["source"]))
        notebook["cells"][0]["source"] = note + notebook["cells"][0]["source"]
        path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False), encoding="utf-8")
