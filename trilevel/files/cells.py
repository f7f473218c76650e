"""Single cells: their text, and the numbers and truth values that people mean by it."""

from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd


def as_text(value: Any) -> str:
    """Any value as text: 101.0 is '101', midnight is its date, and a missing value is ''."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value).removesuffix(".0")
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if isinstance(value, datetime):
        if value.time() == time() and value.tzinfo is None:
            return value.date().isoformat()
        return value.isoformat(" ")
    if isinstance(value, date):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
