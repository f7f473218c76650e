"""What the book adds to Sphinx. `_config.yml` loads it."""

import os
from importlib import import_module

import zmq
from docutils import nodes
from jupyter_client import AsyncKernelManager
from sphinx.application import Sphinx

import trilevel

from . import cells, commands, downloads, methods, repository, typography


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect the book's hooks."""
    _prepare_kernels()
    _drop_thebe(app)
    app.config.myst_substitutions["version"] = trilevel.__version__
    app.connect("config-inited", repository.configure)
    app.connect("html-page-context", repository.keep_launch_for_chapters, priority=900)
    app.connect("source-read", commands.insert)
    app.connect("source-read", methods.insert)
    app.connect("doctree-read", _unwrap_tagged_equations)
    app.connect("doctree-resolved", typography.bind)
    app.connect("build-finished", downloads.rewrite)
    app.connect("build-finished", downloads.pack_source)
    cells.setup(app)
    return {"parallel_read_safe": True}


def _prepare_kernels() -> None:
    os.environ.pop("MPLBACKEND", None)  # any backend but the kernel's own hides figures
    import_module("matplotlib.font_manager")  # its first run prints a notice, which no page wants
    if zmq.has("curve"):  # kernels warn if their traffic is plain, and MyST-NB has no setting
        AsyncKernelManager.transport_encryption = "auto"


def _drop_thebe(app: Sphinx) -> None:
    """Jupyter Book always loads Thebe. We do not use it, and its script fails on every page."""
    for event in ("env-before-read-docs", "doctree-resolved"):
        listeners = app.events.listeners[event]
        listeners[:] = [x for x in listeners if not x.handler.__module__.startswith("sphinx_thebe")]


def _unwrap_tagged_equations(app: Sphinx, doctree: nodes.document) -> None:
    """Sphinx wraps any equation with a line break in `split`, where MathJax refuses a tag."""
    for block in doctree.findall(nodes.math_block):
        if r"\tag" in block.astext() and not block.get("nowrap"):
            block[:], block["nowrap"] = [nodes.Text(rf"\[{block.astext()}\]")], True
