import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

# The quickest first: the shell draws the same pages, without the browser's own window.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def outside():
    """The folder of other people's test files, which the repository does not hold."""
    default = Path(__file__).parents[2] / "shared" / "outside"
    folder = Path(os.environ.get("TRILEVEL_OUTSIDE", default))
    if not folder.is_dir():
        pytest.skip("third-party test files are absent; set TRILEVEL_OUTSIDE to their folder")
    return folder


@pytest.fixture(scope="session")
def lacking():
    """Skip a test of pages. But whoever names a book, as CI does, wants them tested."""
    return pytest.fail if os.environ.get("TRILEVEL_BOOK") else pytest.skip


@pytest.fixture(scope="module")
def browser(lacking):
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if not (path and find_spec("playwright")):
        lacking("these tests need playwright, and a Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path)
        yield browser
        browser.close()


def pytest_runtest_logreport(report):
    """CI runs the tests twice, without the extras and with them. List what needs no second run."""
    listing = os.environ.get("TRILEVEL_PASSED")
    if listing and report.when == "call" and report.passed and not os.getenv("PYTEST_XDIST_WORKER"):
        with Path(listing).open("a", encoding="utf-8") as file:
            print(report.nodeid, file=file)


def pytest_collection_modifyitems(items):
    listing = Path(os.environ.get("TRILEVEL_PASSED", ""))
    if listing.is_file():
        passed = set(listing.read_text(encoding="utf-8").splitlines())
        items[:] = [item for item in items if item.nodeid not in passed]
