"""The stored format: a CSV file with one row for each solve, appended to as the solves end."""

import csv
import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from trilevel.about import DATA
from trilevel.benchmark.design import Task
from trilevel.io.files.atomic import locked

FORMAT_VERSION = 1
RECORDED = DATA / "benchmark" / "runs.csv"
COUNTS = (
    "variables",
    "linear_sos1",
    "quadratic_sos1",
    "linear_equalities",
    "quadratic_equalities",
)
TIMES = ("seconds", "cpu_seconds", "build_seconds", "solve_seconds", "solve_cpu_seconds")
COLUMNS = {
    **dict.fromkeys(("firms", "sources", "nodes", "days", "seed"), "int64"),
    "weight": "float64",
    "method": "str",
    "tighten": "bool",
    "solver": "str",
    "time_limit": "float64",
    "trivial": "bool",
    "status": "str",
    **dict.fromkeys(("objective", "bound", "tax", "residual", *TIMES), "float64"),
    **dict.fromkeys(COUNTS, "Int64"),
    **dict.fromkeys(("solver_version", "version", "hardware", "error"), "str"),
    "format_version": "int64",  # last, so that a row that has it is whole
}
"""Each column and its type. ``data/benchmark/README.md`` says what they mean."""

_HEADER = ",".join(COLUMNS)
_TRUTH = {"true": True, "false": False}
_REMEDY = "Delete the line, and the benchmark will solve it again."


def load_runs(path: str | Path | None = None) -> pd.DataFrame:
    """Read the rows of a benchmark, also while it runs.

    Parameters
    ----------
    path
        A file that ``trilevel benchmark`` wrote. By default, the runs recorded with the package.

    Returns
    -------
    pandas.DataFrame
        One row for each instance and method. A last line that was cut short is left out. Two
        columns are added. ``name`` is the method as ``--methods`` spells it. ``time`` is what
        the figures show: the solver's own seconds (of CPU, where known), the limit for a
        time-out, the CPU time of the whole call for the path, and NaN for an error.
    """
    path = RECORDED if path is None else Path(path)
    runs = _parse(_whole_lines(path.read_bytes()), path)
    time = runs.solve_cpu_seconds.fillna(runs.solve_seconds).fillna(runs.cpu_seconds)
    return runs.assign(
        name=runs.method.where(runs.tighten, runs.method + "-printed"),
        time=time.mask(runs.status == "time_limit", runs.time_limit).mask(runs.status == "error"),
    )


def tasks_of(runs: pd.DataFrame) -> list[Task]:
    """The task that each row answers."""
    tasks = map(Task._make, runs[list(Task._fields)].itertuples(index=False))
    return [task if task.solver else task._replace(solver=None, time_limit=None) for task in tasks]


@contextmanager
def appending(path: Path) -> Iterator[tuple[pd.DataFrame, Callable[[Mapping[str, Any]], None]]]:
    """Open a file to resume it. Gives its rows, and a function that puts one more on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(Path(os.path.realpath(path)), patience=0))
        except TimeoutError:
            raise ValueError(
                f"Another benchmark is writing to {path}. Wait for it, or choose another file."
            ) from None
        file = stack.enter_context(path.open("a+b"))
        file.seek(0)
        whole = _whole_lines(file.read())
        runs = _parse(whole, path)  # first, so that any other kind of file is left as it is
        file.truncate(len(whole))
        file.seek(0, os.SEEK_END)

        def write(text: str) -> None:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())

        if not whole.endswith(b"\n"):
            write("\n" if whole else _HEADER + "\n")
        yield runs, lambda row: write(_format(row))


def _whole_lines(content: bytes) -> bytes:
    """Drop a last line that a kill cut short, but keep one that only lacks its line break."""
    lines, newline, last = content.rpartition(b"\n")
    if not newline:
        return b"" if _HEADER.encode().startswith(last) else content
    text = last.decode(errors="replace").strip("\0").replace("\r", "")
    cells = next(csv.reader([text[: csv.field_size_limit()]]), [])
    return content if len(cells) >= len(COLUMNS) and cells[-1] else lines + newline


def _parse(content: bytes, path: Path) -> pd.DataFrame:
    text = io.StringIO(content.decode("utf-8-sig", "replace") or _HEADER)
    try:  # as text, so that a fault can be named by its line
        cells = pd.read_csv(text, header=None, dtype=str, na_filter=False, skip_blank_lines=False)
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        if _HEADER.encode() in content:
            raise ValueError(f"{path}: {str(error).split(': ')[-1].strip()}. {_REMEDY}") from None
        cells = pd.DataFrame([""])
    cells = cells[1:].set_axis(cells.iloc[0], axis="columns").rename(index=lambda k: k + 1)
    version = pd.to_numeric(cells.get("format_version", pd.Series()), errors="coerce").max()
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has rows in format {version:g}, and this trilevel reads format "
            f"{FORMAT_VERSION}. Upgrade trilevel."
        )
    if list(cells) != list(COLUMNS):
        raise ValueError(f"{path} does not have the columns of a benchmark. Choose another file.")
    rows = cells[cells.ne("").any(axis="columns")]
    return pd.DataFrame({name: _typed(rows[name], path) for name in COLUMNS}).reset_index(drop=True)


def _typed(cells: pd.Series, path: Path) -> pd.Series:
    if (kind := COLUMNS[str(cells.name)]) == "str":
        return cells
    lower = cells.str.lower()
    values = lower.map(_TRUTH) if kind == "bool" else pd.to_numeric(cells, errors="coerce")
    is_blank = lower.isin(["", "nan"]) & (kind in ("float64", "Int64"))
    is_read = values.notna() if kind in ("bool", "float64") else values % 1 == 0
    if len(faulty := cells[~is_read & ~is_blank]):
        place = f"{path}, line {faulty.index[0]}, column {cells.name}"
        raise ValueError(f"{place}: cannot read {faulty.iloc[0]!r}. {_REMEDY}")
    # to_numeric may round the last digit.
    return (cells.mask(is_blank, "nan") if kind == "float64" else values).astype(kind)


def _format(row: Mapping[str, Any]) -> str:
    row = {**row, "format_version": FORMAT_VERSION}
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(_cell(name, row.get(name)) for name in COLUMNS)
    return line.getvalue()


def _cell(name: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    if COLUMNS[name] == "bool":
        return str(value).lower()
    if name in (*TIMES, "residual"):
        return f"{value:.6g}"
    return " ".join(str(value).split())  # one line to a row, whatever an error says
