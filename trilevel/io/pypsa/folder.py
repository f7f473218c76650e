"""Compare a folder of CSV files with what PyPSA read from it. PyPSA seldom says if they differ."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from trilevel.case import limits
from trilevel.case.check import CaseError
from trilevel.faults import listing, nearest, quote

WEIGHTINGS = ["objective", "stores", "generators"]
NEVER_BLANK = r"[psev]_nom|p_set|marginal_cost|efficiency|max_hours"
"""Elsewhere a blank stands for none, or for no limit. Here PyPSA's default would be a guess."""
DATE = r"^(\d\d?)[./-](\d\d?)[./-]"
TEXT = ("string", "geometry")
TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
FORM = 'PyPSA needs a header in the first row, commas and decimal points: save it as "CSV UTF-8".'


def unreadable(folder: Path, network: Any) -> Iterator[str]:
    """What would stop PyPSA, which does not say where."""
    for file, component, attribute in _inputs(folder, network):
        limits.check_limit(str(file), file.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        table = _read(file, index_col=0, low_memory=False)
        header = f"{table.index.name}{''.join(table)}"
        if len(table.columns) < 2 and re.search(r"[;\t|]", header):
            raise CaseError(f"{file} is not separated by commas. {FORM}")
        if component is None:
            table = table.filter([*WEIGHTINGS, "weightings"])
        elif not attribute:
            kinds = component.defaults["type"]
            table = table.filter(kinds.index[~kinds.isin([*TEXT, "boolean"])])
        for column, cells in table.select_dtypes(exclude=["number", "bool"]).items():
            if (bad := pd.to_numeric(cells, errors="coerce").isna() & cells.notna()).any():
                yield (
                    f"{file}, row {bad.argmax() + 2}, column {quote(column)}: "
                    f"{quote(cells[bad].iloc[0])} is not a number. Write one, such as 1234.5."
                )
        if attribute and len(table) != len(steps := _snapshots(folder)):
            yield f"{file} has {len(table)} rows for {len(steps)} snapshots. Give one for each."


def misread(folder: Path, network: Any) -> Iterator[str]:
    """Each file, column and cell that PyPSA has passed over, or has taken for something else."""
    names = [file.name for file in folder.glob("*.[cC][sS][vV]") if "-pw." not in file.name]
    components = network.components.values()
    outputs = [f"{x.list_name}-{name}.csv" for x in components for name in x.defaults.index]
    for name, meant in _slips(sorted(names), _files(network), outputs).items():
        yield f"PyPSA does not read {folder / name}. Rename it to {meant}, or move it away."
    for file, component, attribute in _inputs(folder, network):
        if component is None:
            yield from _time(file, network)
        elif attribute:
            yield from _series(file, component, attribute, network.snapshots)
        else:
            yield from _table(file, component)


def _table(file: Path, component: Any) -> Iterator[str]:
    rows = _read(file, header=None, dtype=str, na_filter=False)
    rows = rows[(rows != "").any(axis=1)]
    header = ["name", *rows.iloc[0, 1:]]
    edges = [cell.strip().lower() for cell in (*rows.iloc[0], *rows.iloc[:, 0])]
    if "name" in edges and edges[0] != "name":
        yield f"{file}: PyPSA takes the names from the first column. Put 'name' in A1. {FORM}"
        return
    inputs = component.defaults.query("status != 'Output'").index
    for column, meant in _slips(header, inputs, component.defaults.index).items():
        yield f"{file}: PyPSA ignores the column {quote(column)}. Call it {meant}, or drop it."

    names = rows.iloc[1:, 0]
    if (lost := names.duplicated() | ~names.isin(component.static.index)).any():
        yield (
            f"{file}, row {lost.idxmax() + 1}: the name {quote(names[lost].iloc[0])} is blank or "
            "repeated, or PyPSA changes it, as it does 01 and NA. Mend it or delete the row, or "
            "export the network to netCDF."
        )
        return
    for k, column in enumerate(header[1:], 1):
        if column not in inputs:
            continue
        cells, read = rows.iloc[1:, k].set_axis(names), component.static.loc[names, column]
        if not (same := _agree(cells, read, component)).all():
            row = same.argmin()
            yield (
                f"{file}, row {names.index[row] + 1}, column {quote(column)}: PyPSA reads "
                f"{quote(cells.iloc[row])} as {quote(read.iloc[row])}. Give the column once, with "
                "a number, True or False in each cell, or a name that looks like none of these."
            )


def _agree(cells: pd.Series, read: pd.Series, component: Any) -> pd.Series:
    """Which cells of a column mean what PyPSA has read."""
    attribute = component.defaults.loc[read.name]
    if attribute["type"] in TEXT:
        matters = re.fullmatch(r"bus\d*|carrier|type", str(read.name)) is not None
        return (cells == read) | (cells == "") | (not matters)
    words = cells.str.strip().str.lower()
    meant = pd.to_numeric(words.replace(TRUTH), errors="coerce")
    if re.fullmatch(NEVER_BLANK, str(read.name)):
        unused = read.isna() | read.index.isin(list(component.dynamic.get(read.name, [])))
        return unused | np.isclose(meant, read)
    blank = words.isin(["", "na", "n/a", "nan", "null"])
    meant = meant.mask(blank, float(attribute["default"]))
    return pd.Series(np.isclose(meant, read.astype(float), equal_nan=True))


def _series(file: Path, component: Any, attribute: str, snapshots: pd.Index) -> Iterator[str]:
    if not component.defaults.at[attribute, "varying"]:
        yield f"PyPSA takes no series for {attribute}. Move {file} away."
    table = _read(file, index_col=0).dropna(axis=1, how="all")
    if len(lost := table.columns.difference(component.static.index)):
        yield (
            f"{file}: the columns {listing(lost, 5)} are lost, as PyPSA has no such "
            f"{component.list_name}. Head each by a name from {component.list_name}.csv, once."
        )
    # PyPSA pairs the rows with the snapshots by position, whatever their labels say.
    listed = _snapshots(file.parent)
    orders = [listed, snapshots.get_level_values(-1)]
    if not pd.api.types.is_numeric_dtype(listed):
        orders += [pd.RangeIndex(len(listed)), pd.RangeIndex(len(listed)) + 1]
    agree = [(_times(table.index, x) == _times(y, x)) for x in (False, True) for y in orders]
    if len(table) > 1 and not (same := max(agree, key=np.sum)).all():
        yield (
            f"{file}, row {same.argmin() + 2}: PyPSA takes {quote(table.index[same.argmin()])} "
            f"for the snapshot {quote(listed[same.argmin()])}. Label and order the rows as in "
            "snapshots.csv."
        )


def _times(labels: pd.Index, dayfirst: bool) -> pd.Index:
    """Labels as text, with numbers and dates in one spelling."""
    if labels.dtype.kind in "iuf":
        return labels.astype(float).astype(str)
    dates = pd.to_datetime(labels, errors="coerce", format="mixed", dayfirst=dayfirst, utc=True)
    return labels.astype(str) if dates.hasnans else dates.tz_localize(None).astype(str)


def _time(file: Path, network: Any) -> Iterator[str]:
    table = _read(file, index_col=0)
    for _, cells in table.filter(["snapshot", "timestep"]).items():
        first, second = cells.astype(str).str.extract(DATE).astype(float).to_numpy().T
        if (np.maximum(first, second) <= 12).all() and (first != second).any():
            yield f"{file}: the day may come first in its dates, or the month. Write 2030-01-31."
    table = table.select_dtypes("number").dropna(axis=1, how="all")
    ignored = list(_slips(list(table), WEIGHTINGS, []))
    if "objective" not in table and "weightings" not in table:
        ignored = list(table.columns.difference([*WEIGHTINGS, "snapshot", "period", "timestep"]))
    if ignored:
        yield f"{file}: PyPSA ignores {listing(ignored)}. Its weights are {listing(WEIGHTINGS)}."
    needed = {
        "stores": len(network.storage_units) + len(network.stores),
        "generators": np.isfinite(network.generators["e_sum_max"]).any(),
    }
    for name in WEIGHTINGS[1:]:
        if needed[name] and name not in table and np.any(table.get("objective", 1) != 1):
            yield f"{file} weights the objective, but has no column {name}. Add it, in hours."


def _slips(given: list[str], inputs: Collection[str], others: Collection[str]) -> dict[str, str]:
    """The unknown names that are nearly those of an absent input, and what each was meant for."""

    def bare(name: str) -> str:
        return re.sub(r"\.csv$|\(.*\)|\[.*\]|[\W_]", "", name.lower())

    known, absent = {bare(name): name for name in [*others, *inputs]}, {*inputs} - {*given}
    near = {name: known.get(nearest(bare(name), known, 0.88) or "", "") for name in given}
    return {name: meant for name, meant in near.items() if meant in absent}


def _files(network: Any) -> dict[str, tuple[Any, str]]:
    """The name of each file that PyPSA takes input from, its component, and any attribute."""
    files: dict[str, tuple[Any, str]] = {"snapshots.csv": (None, "")}
    for each in network.components.values():
        files[f"{each.list_name}.csv"] = each, ""
        for name in each.defaults.query("status != 'Output'").index:
            files[f"{each.list_name}-{name}.csv"] = each, name
    return files


def _inputs(folder: Path, network: Any) -> list[tuple[Path, Any, str]]:
    return [(folder / x, *what) for x, what in _files(network).items() if (folder / x).is_file()]


def _snapshots(folder: Path) -> pd.Index:
    file = folder / "snapshots.csv"
    return _read(file, index_col=0).index if file.is_file() else pd.Index(["now"])


def _read(file: Path, **options: Any) -> pd.DataFrame:
    try:
        return pd.read_csv(file, **options)
    except ValueError as error:
        raise CaseError(f"PyPSA cannot read {file}: {str(error).strip()}. {FORM}") from None
