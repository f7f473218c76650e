"""What every stored file says of itself: what it holds, and in which version of the format."""

import json
from typing import Any

import numpy as np

from trilevel.faults import FileError, quote

FORMAT_VERSION = 3


def check_version(place: object, version: object) -> float:
    """The version as a number. One that this release does not know is refused."""
    try:
        number = float(str(version).replace(",", "."))
    except ValueError:
        number = 0
    if number > FORMAT_VERSION:
        raise FileError(
            f"{place} has format version {version}, and this release of trilevel reads up to "
            f"version {FORMAT_VERSION}. Upgrade trilevel to open it."
        )
    if not number >= 1:
        raise FileError(f"{place}: format_version is {quote(version)}. Make it {FORMAT_VERSION}.")
    return number


def to_json(value: Any) -> str:
    """JSON, with NumPy's values as plain ones, and anything else that JSON lacks as text."""
    numpy = np.generic | np.ndarray
    return json.dumps(value, default=lambda x: x.tolist() if isinstance(x, numpy) else str(x))
