"""What this installation is: its version, and where its data lives."""

from importlib.metadata import version
from pathlib import Path

VERSION = version("trilevel")

# A wheel carries the data inside the package; a clone keeps it beside the package.
_PACKAGE = Path(__file__).parent
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"
