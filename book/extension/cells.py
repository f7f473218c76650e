"""Table captions and prose solutions, from Markdown that JupyterLab can show too."""

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

CAPTION, SOLUTION = "Table: ", "Solution."


class Captioned(nodes.General, nodes.Element):
    """A numbered caption above a table. It stays in place while the table scrolls."""


def setup(app: Sphinx) -> None:
    """Connect the hooks. Captions must exist before Sphinx numbers them."""
    app.add_enumerable_node(Captioned, "table", html=(_open, _close))
    app.connect("doctree-read", _caption_tables, priority=400)
    app.connect("doctree-resolved", _fold_solutions)


def _open(writer: HTML5Translator, node: Captioned) -> None:
    writer.body.append(writer.starttag(node, "div", CLASS="captioned-table"))


def _close(writer: HTML5Translator, node: Captioned) -> None:
    writer.body.append("</div>")


def _caption_tables(app: Sphinx, doctree: nodes.document) -> None:
    """Take a caption from the paragraph above a Markdown table, or from a code cell's metadata."""
    for table in list(doctree.findall(nodes.table)):
        above = table.previous_sibling()
        if isinstance(above, nodes.paragraph) and above.astext().startswith(CAPTION):
            above.parent.remove(above)
            _wrap(doctree, table, [nodes.Text(above[0].removeprefix(CAPTION)), *above[1:]])
    for cell in list(doctree.findall(nodes.container)):
        caption = cell.get("cell_metadata", {}).get("caption")
        if caption and cell[-1].get("nb_element") == "cell_code_output":
            _wrap(doctree, cell[-1][-1], [nodes.Text(caption)])


def _wrap(doctree: nodes.document, table: nodes.Element, words: list[nodes.Node]) -> None:
    figure = Captioned("", nodes.caption("", "", *words))
    table.parent.replace(table, figure)
    figure += table
    doctree.set_id(figure)


def _fold_solutions(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Move a Markdown cell that starts with **Solution.** into the folded cell after it."""
    for word in list(doctree.findall(nodes.strong)):
        if word.astext() == SOLUTION:
            first = word.parent
            first.remove(word)  # the fold's own label says so
            rest = first.parent[first.parent.index(first) :]
            end = next(k for k, node in enumerate(rest) if "tag_hide-cell" in node["classes"])
            for node in rest[:end]:
                node.parent.remove(node)
            rest[end][0].insert(0, nodes.container("", *rest[:end], classes=["solution"]))
