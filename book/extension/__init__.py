"""What the book adds to Sphinx. `_config.yml` loads it."""

import os
from importlib import import_module

import zmq
from jupyter_client import AsyncKernelManager
from sphinx.application import Sphinx

import trilevel

from . import commands, repository


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect the book's hooks."""
    _prepare_kernels()
    _drop_thebe(app)
    app.config.myst_substitutions["version"] = trilevel.__version__
    app.connect("config-inited", repository.configure)
    app.connect("html-page-context", repository.keep_launch_for_chapters, priority=900)
    app.connect("source-read", commands.insert)
    return {"parallel_read_safe": True}


def _prepare_kernels() -> None:
    os.environ.pop("MPLBACKEND", None)  # any backend but the kernel's own hides figures
    import_module("matplotlib.font_manager")  # its first run prints a notice, which no page wants
    if zmq.has("curve"):  # kernels warn if their traffic is plain, and MyST-NB has no setting
        AsyncKernelManager.transport_encryption = "auto"


def _drop_thebe(app: Sphinx) -> None:
    """Jupyter Book always loads Thebe. We do not use it, and its script fails on every page."""
    for listeners in app.events.listeners.values():
        listeners[:] = [x for x in listeners if not x.handler.__module__.startswith("sphinx_thebe")]
