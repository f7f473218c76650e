"""A built book, served on loopback to a real browser that may request nothing else."""

import os
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCREENS = {"desktop": {"width": 1280, "height": 768}, "phone": {"width": 390, "height": 740}}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def built(lacking):
    """The folder of built pages."""
    folder = Path(os.environ.get("TRILEVEL_BOOK") or ROOT / "_build" / "html")
    if not (folder / "index.html").is_file():
        lacking("no built book: run `jupyter-book build . --all -W`, or set TRILEVEL_BOOK")
    return folder.resolve()


@pytest.fixture(scope="session")
def site(built):
    """The book's address. It lies below the server's root, as it does on GitHub Pages."""
    handler = partial(QuietHandler, directory=built.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{built.name}/"
        server.shutdown()


@pytest.fixture
def visit(browser, site):
    """Open a page. The test fails if the page asks for anything outside, or anything breaks."""
    contexts, faults = [], []

    def block(route):
        faults.append(f"outside request: {route.request.url}")
        route.abort()

    def open_page(name, screen="desktop"):
        context = browser.new_context(viewport=SCREENS[screen], has_touch=screen == "phone")
        contexts.append(context)
        context.route(lambda url: not url.startswith(site), block)
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
        page.on("response", lambda r: r.status < 400 or faults.append(f"{r.status}: {r.url}"))
        page.goto(site + name)
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
