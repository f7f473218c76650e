"""The table of what each method holds, written from the one that the package reads."""

import re

from sphinx.application import Sphinx

from trilevel.dispatch import HOLDS, NEEDS

MARK = "<!-- methods -->"


def insert(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the table where a page has the mark."""
    rows = ["| the request has | it is held by |", "|---|---|"]
    for need in NEEDS:
        able = ", ".join(f"`{method}`" for method, held in HOLDS.items() if need in held)
        what = re.sub(r"\w+_\w+|^extend$|^instruments$", r"`\g<0>`", need.what)  # arguments
        rows.append(f"| {what} | {able or 'none'} |")
    table = "Table: What each method holds.\n\n" + "\n".join(rows)
    source[0] = source[0].replace(MARK, table)
