import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def outside():
    """The folder of other people's test files, which the repository does not hold."""
    default = Path(__file__).parents[2] / "shared" / "outside"
    folder = Path(os.environ.get("TRILEVEL_OUTSIDE", default))
    if not folder.is_dir():
        pytest.skip("third-party test files are absent; set TRILEVEL_OUTSIDE to their folder")
    return folder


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
