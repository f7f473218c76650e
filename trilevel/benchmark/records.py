"""The stored format: a CSV file with one row for each solve, appended to as the solves end."""

import csv
import io
import os
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from trilevel.about import DATA
from trilevel.benchmark.design import Trial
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

_HEADER = ",".join(COLUMNS).encode() + b"\n"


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


def tasks_of(runs: pd.DataFrame) -> list[Trial]:
    """The task that each row answers."""
    tasks = map(Trial._make, runs[list(Trial._fields)].itertuples(index=False))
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

        def write(line: bytes) -> None:
            file.write(line)
            file.flush()
            os.fsync(file.fileno())

        if not whole.endswith(b"\n"):
            write(b"\n" if whole else _HEADER)
        yield runs, lambda row: write(_format(row))


def _whole_lines(content: bytes) -> bytes:
    """Drop a last line that a kill cut short, but keep one that only lacks its line break."""
    lines, newline, last = content.rpartition(b"\n")
    if not newline:
        return b"" if _HEADER.startswith(last) else content
    text = last.decode(errors="replace").strip("\0").replace("\r", "")
    cells = next(csv.reader([text[: csv.field_size_limit()]]), [])
    return content if len(cells) >= len(COLUMNS) and cells[-1] else lines + newline


def _parse(content: bytes, path: Path) -> pd.DataFrame:
    header, *lines = (content.removeprefix(BOM_UTF8) or _HEADER).splitlines()
    if header.replace(b'"', b"") != _HEADER.strip():
        raise ValueError(
            f"{path} does not have the columns of a benchmark. Choose another file, or upgrade "
            "trilevel if a later release wrote it."
        )
    lines = [line if line.strip(b", ") else b"" for line in lines]  # a spreadsheet's empty rows
    try:
        runs = _read(lines)
    except (ValueError, TypeError):
        for number, line in enumerate(lines, 2):
            try:
                _read([line])
            except (ValueError, TypeError) as error:
                raise ValueError(
                    f"{path}, line {number}: {str(error).strip()}. Delete the line, and the "
                    "benchmark will solve it again."
                ) from None
        raise
    if (version := runs.format_version.max()) > FORMAT_VERSION:
        raise ValueError(f"{path} has rows in the later format {version}. Upgrade trilevel.")
    return runs.fillna({name: "" for name, kind in COLUMNS.items() if kind == "str"})


def _read(lines: list[bytes]) -> pd.DataFrame:
    text = io.BytesIO(_HEADER + b"\n".join(lines))
    # Before 3.1, pandas may round the last digit of a number that it parses itself.
    floats = {name: kind for name, kind in COLUMNS.items() if kind == "float64"}
    kinds = COLUMNS | dict.fromkeys(floats, "object")
    return pd.read_csv(text, dtype=kinds, encoding_errors="replace").astype(floats)


def _format(row: Mapping[str, Any]) -> bytes:
    row = {**row, "format_version": FORMAT_VERSION}
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(_cell(name, row.get(name)) for name in COLUMNS)
    return line.getvalue().encode()


def _cell(name: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    if COLUMNS[name] == "bool":
        return str(value).lower()
    if name in (*TIMES, "residual"):
        return f"{value:.6g}"
    return " ".join(str(value).split())  # one line to a row, whatever an error says
