"""Single cells, which hold text or a number."""

from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd

Cell = str | float
"""A blank cell is empty text."""


def as_cell(value: Any) -> Cell:
    """A value from a workbook or from pandas, as a cell."""
    if isinstance(value, float) and value == value:
        return float(value)
    if isinstance(value, np.float32) and value == value:
        return float(str(value))  # 0.1, not 0.10000000149
    return as_text(value)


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
