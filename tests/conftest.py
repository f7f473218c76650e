import os
from pathlib import Path

import linopy
import pytest

# Mismatched labels and NaN bounds raise, instead of being aligned by position or dropped.
linopy.options["semantics"] = "v1"


@pytest.fixture(scope="session")
def outside():
    """The folder of other people's test files, which the repository does not hold."""
    default = Path(__file__).parents[2] / "shared" / "outside"
    folder = Path(os.environ.get("TRILEVEL_OUTSIDE", default))
    if not folder.is_dir():
        pytest.skip("third-party test files are absent; set TRILEVEL_OUTSIDE to their folder")
    return folder
