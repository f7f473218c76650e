"""Check the tables of a case against each other, turning their labels into positions."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product, repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.case.check import check_size
from trilevel.case.fields import (
    DIMS,
    KEYS,
    OPTIONAL_KEYS,
    REFERENCES,
    SERIES,
    STEP,
    UNIT,
    WITH_PERIOD,
    fields_of,
)
from trilevel.faults import fold, quote, suggest
from trilevel.io.columns import TIMELESS, TO_IGNORE, CaseTable, keys_of
from trilevel.io.files.labels import match_dates

EVERY, FAULTY = -1, -2
"""The positions of a blank optional key, and of a label that is wrong."""

_DEMAND_IS_WHOLE = "a node has demand at all times or at none"

Labels = dict[str, list[str]]
Tables = Mapping[str, CaseTable]


def collect_labels(tables: Tables) -> Labels:
    """The labels of each dimension, from the table that introduces them."""
    labels = {}
    for dim in DIMS:
        if dim == "hour":
            if hours := {hour for rows in tables.values() for hour in rows.given(dim)}:
                labels[dim] = sorted(hours, key=int)
        elif (rows := tables.get(_home(dim))) and dim in rows:
            labels[dim] = rows.given(dim)
    if "firm" in labels and "storage" in tables:
        labels["firm"] = list(dict.fromkeys(labels["firm"] + tables["storage"].given("firm")))
    check_size({dim: len(names) for dim, names in labels.items()})
    return labels


def relate(tables: Tables, labels: Labels) -> None:
    """Fill the `index` of each table, and add to its faults."""
    for name, rows in tables.items():
        index = rows.index = {dim: _positions(rows, dim, dim, labels) for dim in keys_of(name)}
        sound = np.all([column != FAULTY for column in index.values()], axis=0)
        if _has_misnamed_key(rows, labels):
            continue
        _check_repeats(rows, sound, tables)
        for field in fields_of(name):
            if dim := REFERENCES.get(field.variable or ""):
                index[field.column] = _positions(rows, field.column, dim, labels)
        if name in ("lines", "links"):
            _check_timeless(rows, name[:-1])
        if name in ("units", "storage") and "firm" in rows:
            _check_spelling(rows, labels.get("firm", ()), tables)
        if name == "inflow" and rows and "storage" not in labels:
            rows.header_fault("the table 'storage' is missing or empty. List the storage there.")
        if rows.given("period") and "period" not in labels and not tables.get("periods"):
            remedy = "List them in a table 'periods', with the header period,weight."
            rows.header_fault(f"its rows name periods, but the case has none. {remedy} {TO_IGNORE}")
        is_list = name == _home(KEYS[name][0]) != "units" and is_by_period(rows)
        is_whole = (is_list or name == "demand") and rows and sound.all()
        if is_whole and (hole := first_hole(rows, labels, coverage(rows, labels))):
            why = f"all periods have the same {name}" if is_list else _DEMAND_IS_WHOLE
            rows.faults.append(f"{rows.place}: there is no row for {hole}. Add it: {why}.")


def lookalikes(firms: Iterable[str]) -> dict[str, str]:
    """Each firm whose name is an earlier one's but for letter case or a full stop, and that one."""
    seen: dict[str, str] = {}
    pairs = {firm: seen.setdefault(fold(firm).rstrip("."), firm) for firm in firms}
    return {firm: other for firm, other in pairs.items() if firm != other}


def is_timed(rows: CaseTable) -> NDArray:
    """Which rows name a day or an hour."""
    return (rows.index["day"] != EVERY) | (rows.index["hour"] != EVERY)


def is_by_period(rows: CaseTable) -> bool:
    """Whether any row names a period in which it overrides the others."""
    return rows.name != "periods" and bool(np.any(rows.index.get("period", EVERY) >= 0))


def dims_of_rows(rows: CaseTable, labels: Labels) -> list[str]:
    """The keys of a table that are dimensions of this case, and that it has a use for."""
    keys = keys_of(rows.name) if is_by_period(rows) else KEYS[rows.name]
    return [dim for dim in keys if dim in labels]


def coverage(rows: CaseTable, labels: Labels, chosen: Any = ...) -> NDArray:
    """For each combination of a table's keys, whether one of the `chosen` rows holds for it."""
    dims = dims_of_rows(rows, labels)
    covered = np.zeros([len(labels[dim]) for dim in dims], bool)
    scatter(covered, [rows.index[dim][chosen] for dim in dims], np.ones(len(rows), bool)[chosen])
    return covered


def describe(labels: Labels, dims: Iterable[str], at: Iterable[int]) -> str:
    """Positions in words, such as "node 'FI', day '2'"."""
    pairs = zip(dims, at, strict=False)
    return ", ".join(f"{dim} {quote(labels[dim][k])}" for dim, k in pairs if k != EVERY)


def first_hole(rows: CaseTable, labels: Labels, given: NDArray, needed: Any = None) -> str:
    """In words, the first time that a `needed` series lacks. By default, those that have any."""
    dims = dims_of_rows(rows, labels)
    time = tuple(axis for axis, dim in enumerate(dims) if dim in STEP and dim != KEYS[rows.name][0])
    holed = np.argwhere((given.any(time) if needed is None else needed) & ~given.all(time))
    if not len(holed):
        return ""
    hole = describe(labels, dims, [*holed[0], *np.argwhere(~given[tuple(holed[0])])[0]])
    return hole if len(holed) == 1 else f"{hole}, and {len(holed) - 1:,} more series have holes"


def _home(dim: str) -> str:
    return {"firm": "units", "storage": "storage"}.get(dim, f"{dim}s")


def _positions(rows: CaseTable, column: str, dim: str, labels: Labels) -> NDArray:
    if column not in rows:
        is_optional = column in (*OPTIONAL_KEYS.get(rows.name, ()), "period")
        return np.full(len(rows), EVERY if is_optional else FAULTY)
    known = {label: k for k, label in enumerate(labels.get(dim, ()))}
    matches = match_dates([label for label in rows.given(column) if label not in known], known)
    place = known | {"": EVERY}
    if len(matches) == 1:
        place |= {label: known[name] for label, name in matches[0].items()}
    values = rows.values[column]
    positions = np.fromiter(map(place.get, values, repeat(FAULTY)), int, len(values))

    def problem(k: int) -> str:
        if len(matches) > 1 and values[k] in matches[0]:
            return f"the date {quote(values[k])} is ambiguous. Spell it as in {_home(dim)!r}."
        return (
            f"{quote(values[k])} is not a {dim} in {_home(dim)!r}. {suggest(values[k], known)} "
            "Correct it, or add it there."
        )

    if dim in labels or dim == "line":  # otherwise the fault lies in the other table
        rows.fault((positions == FAULTY) & values.astype(bool), column, problem)
    return positions


def _has_misnamed_key(rows: CaseTable, labels: Labels) -> bool:
    """A column of nodes that is called 'bus' must not leave its rows to hold for every node."""
    for dim, (text, k) in product(("node", "period", "day"), rows.unknown.items()):
        may_lack = rows.name in (WITH_PERIOD if dim == "period" else SERIES)
        if may_lack and dim in rows.index and dim not in rows and not rows.faults:
            cells = set(map(rows.read_label, rows.table.column(k, rows.rows))) - {""}
            known = labels.get(dim, ())
            if not cells.isdisjoint(known) or match_dates(cells, known):
                rows.slip(f"the column {quote(text)} holds {dim}s. Is it {dim!r}? {TO_IGNORE}")
                return bool(rows.faults)
    return False


def _first_alike(columns: Iterable[NDArray]) -> NDArray:
    """For each row, the first row with the same keys."""
    shifted = [column - FAULTY for column in columns]
    flat = np.ravel_multi_index(shifted, [column.max(initial=0) + 1 for column in shifted])
    _, first, inverse = np.unique(flat, return_index=True, return_inverse=True)
    return first[inverse]


def _check_repeats(rows: CaseTable, sound: NDArray, tables: Tables) -> None:
    """Only the rows of a unit may repeat, and they add up only if they agree."""
    first = _first_alike(rows.index.values())
    repeated, values = sound & (first != np.arange(len(rows))), dict(rows.values)

    def duplicate(k: int) -> str:
        earlier = f"row {rows.row_number(first[k])} ({rows.subject(k)})"
        return f"it is a duplicate of {earlier}. Delete one, or change its label."

    def conflict(why: str, k: int) -> str:
        names = " and ".join(quote(f"{values['source'][k]}_{n}") for n in (1, 2))
        return (
            f"{why} row {rows.row_number(first[k])}, which has the same firm, source and node. "
            f"Give them two source names, such as {names}."
        )

    if rows.name != "units":
        rows.fault(repeated, "", duplicate)
        return
    sources = tables["sources"].values if "sources" in tables else {}
    if {"source", "emissions"} <= values.keys() & sources.keys():
        rate = dict(zip(sources["source"], sources["emissions"], strict=True))
        usual = [rate.get(source, np.nan) for source in values["source"]]
        values["emissions"] = np.where(np.isnan(values["emissions"]), usual, values["emissions"])
    added = ("capacity", "capacity_reverse", "max_investment")
    for column in (c for c in values if c not in (*UNIT, "period", *added)):
        own, other = values[column], values[column][first]
        faulty = np.isinf(own) | np.isinf(other)
        differs = ~np.isclose(own, other, 0, 0, equal_nan=True) & ~faulty
        rows.fault(repeated & differs, column, partial(conflict, "it differs from"))
        if column == "cost_slope":
            why = "rising costs do not add up with those of"
            rows.fault(repeated & (own > 0) & (own == other), column, partial(conflict, why))


def _check_timeless(rows: CaseTable, kind: str) -> None:
    """Only the capacities of a line or link vary in time."""
    index, timed = rows.index, is_timed(rows) | (rows.index["period"] != EVERY)
    for column in (column for column in TIMELESS if column in rows):
        values = rows.values[column]
        if column in index:
            values = np.where(index[column] < 0, np.nan, index[column])
        given = np.isfinite(values) & (index[kind] >= 0)
        first = _first_alike([np.where(given, index[kind], FAULTY)])
        problem = f"it differs from the {kind}'s first row, but only capacities vary in time."
        rows.fault(given & (timed | timed[first]) & (values != values[first]), column, problem)


def _check_spelling(rows: CaseTable, firms: Iterable[str], tables: Tables) -> None:
    listed = set(tables["firms"].given("firm")) if "firms" in tables else set()
    twins = {a: b for a, b in lookalikes(firms).items() if not {a, b} <= listed}
    firm = rows.values["firm"]
    rows.fault(
        [label in twins for label in firm],
        "firm",
        lambda k: (
            f"{quote(firm[k])} is spelled {quote(twins[firm[k]])} in an earlier row. "
            "Use one spelling or, if they are two firms, list both in the table 'firms'."
        ),
    )


def scatter(array: NDArray, index: list[NDArray], values: NDArray) -> None:
    """Put each row's value in its place. Rows for EVERY label go first, so that others override."""
    pattern = np.ravel_multi_index([(k != EVERY).astype(int) for k in index], [2] * len(index))
    for kind in np.unique(pattern):
        chosen = pattern == kind
        named = [axis for axis, k in enumerate(index) if k[chosen.argmax()] != EVERY]
        view = np.moveaxis(array, named, range(len(named)))
        spread = values[chosen].reshape(-1, *[1] * (array.ndim - len(named)))
        view[tuple(index[axis][chosen] for axis in named)] = spread
