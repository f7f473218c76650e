"""A table of raw cells, whatever kind of file it came from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trilevel.case import limits
from trilevel.case.cells import Cell, as_cell
from trilevel.faults import fold

Columns = Mapping[str, Sequence[Any] | NDArray]
"""A table to be written: equally long columns, by name."""

HEADER_ROWS = 100
"""How far down a table its header may stand."""


class Table:
    """Rows of cells, which may differ in length.

    Messages call the table `place`, and its first row `first_row`. A text file has a `delimiter`.
    The `decimal` mark is the one that goes without saying in this kind of table, if any.
    """

    def __init__(
        self,
        place: str,
        rows: Iterable[Sequence[Cell]],
        delimiter: str = "",
        decimal: str = "",
        first_row: int = 1,
    ) -> None:
        self.place, self.first_row = place, first_row
        self.delimiter, self.decimal = delimiter, decimal
        self._rows, size = [], 0
        for row in rows:
            self._rows.append(tuple(row))
            size += len(row) + 1
            limits.check_limit(place, size, limits.MAX_TABLE_CELLS, "cells or more")
        self.widths = np.array([len(row) for row in self._rows], int)

    def __len__(self) -> int:
        return len(self._rows)

    def row(self, k: int) -> list[Cell]:
        return list(self._rows[k])

    def column(self, k: int, rows: NDArray) -> list[Cell]:
        chosen = (self._rows[number] for number in rows.tolist())
        return [row[k] if k < len(row) else "" for row in chosen]


def from_frame(place: str, frame: pd.DataFrame) -> Table:
    """A pandas table, with any named index as columns. Rows are numbered as `iloc` has them."""
    limits.check_limit(place, frame.size, limits.MAX_TABLE_CELLS, "cells")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [*((name, frame.index.get_level_values(name)) for name in named), *frame.items()]
    cells = ([as_cell(name), *map(as_cell, _items(values))] for name, values in columns)
    return Table(place, zip(*cells, strict=True), decimal=".", first_row=-1)


def _items(values: Any) -> Iterable[Any]:
    """The values of a column. As a Python float, a float32 would gain digits."""
    return np.asarray(values) if values.dtype == np.float32 else values.tolist()


def words(name: object) -> list[str]:
    """The words in the name of a file, sheet or column, in lower case."""
    return re.findall(r"[^\W_]+", fold(str(name)))


def key(name: object) -> str:
    """What is left of a name without letter case, spacing and punctuation."""
    return "".join(words(name))
