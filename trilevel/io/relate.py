"""Check the tables of a case against each other, turning their labels into positions."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from trilevel.case.check import check_size
from trilevel.case.fields import DIMS, KEYS, OPTIONAL_KEYS, REFERENCES, fields_of
from trilevel.faults import MAX_ALIKE, fold, quote, suggest
from trilevel.io.columns import SHARED, CaseTable
from trilevel.io.files.labels import match_dates

EVERY, FAULTY = -1, -2
"""The positions of a blank optional key, and of a label that is wrong."""

Labels = dict[str, NDArray]
Positions = dict[str, NDArray]


def collect_labels(tables: Mapping[str, CaseTable]) -> Labels:
    """The labels of each dimension, from the table that introduces them."""
    labels = {}
    for dim in DIMS:
        if dim == "hour":
            given = [rows.given(dim) for rows in tables.values() if dim in rows.values]
            if hours := {hour for column in given for hour in column}:
                labels[dim] = np.array(sorted(hours, key=int), object)
        elif (rows := tables.get(_home(dim))) and dim in rows.values and len(rows.sheet):
            labels[dim] = rows.given(dim)
    if "firm" in labels and "storage" in tables and "firm" in tables["storage"].values:
        owners = dict.fromkeys([*labels["firm"], *tables["storage"].given("firm")])
        labels["firm"] = np.array(list(owners), object)
    check_size({dim: len(names) for dim, names in labels.items()})
    return labels


def relate(tables: Mapping[str, CaseTable], labels: Labels) -> dict[str, Positions]:
    """For each table, the positions that its key columns point to. Faults go to its sheet."""
    positions = {}
    for name, rows in tables.items():
        index = {dim: _positions(rows, dim, dim, labels, name) for dim in KEYS[name]}
        positions[name] = index
        sound = np.all([column != FAULTY for column in index.values()], axis=0)
        first = _first_alike(index.values())
        repeated = sound & (first != np.arange(len(first)))
        if name == "units":
            _check_units(rows, repeated, first, tables)
        else:
            _check_repeats(rows, name, repeated, first)
        for field in fields_of(name):
            if dim := REFERENCES.get(field.variable or ""):
                index[field.column] = _positions(rows, field.column, dim, labels, name)
        if "to" in index:
            loop = (index["from"] == index["to"]) & (index["to"] >= 0)
            rows.sheet.fault(loop, "to", lambda _: "both ends are one node. Change one of them.")
        if name in ("lines", "links"):
            _check_shared(rows, name[:-1], index)
        if name in ("units", "storage") and "firm" in rows.values:
            _check_spelling(rows, labels.get("firm", ()), tables)
        if name == "inflow" and len(rows.sheet) and "storage" not in labels:
            rows.sheet.header_fault("the case has no storage. List it in a table 'storage'.")
        if name == "demand" and sound.all() and sound.size:
            _check_complete(rows, index, labels)
    return positions


def lookalikes(firms: Iterable[str]) -> dict[str, str]:
    """Each firm whose name is an earlier one's but for letter case or a full stop, and that one."""
    seen: dict[str, str] = {}
    pairs = {firm: seen.setdefault(fold(firm).rstrip("."), firm) for firm in firms}
    return {firm: other for firm, other in pairs.items() if firm != other}


def _home(dim: str) -> str:
    return {"firm": "units", "storage": "storage"}.get(dim, f"{dim}s")


def _positions(rows: CaseTable, column: str, dim: str, labels: Labels, table: str) -> NDArray:
    if column not in rows.values:
        absent = EVERY if column in OPTIONAL_KEYS.get(table, ()) else FAULTY
        return np.full(len(rows.sheet), absent)
    known = {label: k for k, label in enumerate(labels.get(dim, ()))}
    unknown = [label for label in rows.given(column) if label not in known]
    matches = match_dates(unknown, known)
    place: dict[str | None, int] = {"": EVERY, None: FAULTY, **dict.fromkeys(unknown, FAULTY)}
    place.update(known.items())
    if len(matches) == 1:
        place.update((label, known[name]) for label, name in matches[0].items())
    values = rows.values[column]
    positions = np.fromiter(map(place.__getitem__, values), int, len(values))

    def problem(k: int) -> str:
        if len(matches) > 1 and values[k] in matches[0]:
            return f"the date {quote(values[k])} is ambiguous. Spell it as in {_home(dim)!r}."
        return (
            f"{quote(values[k])} is not a {dim} in {_home(dim)!r}. {suggest(values[k], known)} "
            "Correct it, or add it there."
        )

    if dim in labels or dim == "line":  # otherwise the fault lies in the other table
        rows.sheet.fault((positions == FAULTY) & values.astype(bool), column, problem)
    return positions


def _first_alike(columns: Iterable[NDArray]) -> NDArray:
    """For each row, the first row with the same keys."""
    shifted = [column - FAULTY for column in columns]
    flat = np.ravel_multi_index(shifted, [column.max(initial=0) + 1 for column in shifted])
    _, first, inverse = np.unique(flat, return_index=True, return_inverse=True)
    return first[inverse]


def _check_repeats(rows: CaseTable, name: str, repeated: NDArray, first: NDArray) -> None:
    def problem(k: int) -> str:
        keys = (f"{dim} {quote(rows.values[dim][k])}" for dim in KEYS[name] if dim in rows.values)
        return (
            f"it is a duplicate of row {rows.sheet.row_number(first[k])} ({', '.join(keys)}). "
            "Delete one, or change its label."
        )

    rows.sheet.fault(repeated, "", problem)


def _check_units(
    units: CaseTable, repeated: NDArray, first: NDArray, tables: Mapping[str, CaseTable]
) -> None:
    """Rows for one unit add up only if they agree."""
    sheet, values = units.sheet, dict(units.values)
    sources = tables["sources"].values if "sources" in tables else {}
    if {"source", "emissions"} <= values.keys() & sources.keys():
        rate = dict(zip(sources["source"], sources["emissions"], strict=True))
        usual = [rate.get(source, np.nan) for source in values["source"]]
        values["emissions"] = np.where(np.isnan(values["emissions"]), usual, values["emissions"])

    def conflict(k: int) -> str:
        source = values["source"][k]
        return (
            f"it differs from row {sheet.row_number(first[k])}, which has the same firm, source "
            f"and node. Give them two source names, such as {quote(source + '_1')} and "
            f"{quote(source + '_2')}."
        )

    for column in (c for c in values if c not in (*KEYS["units"], "capacity", "max_investment")):
        own, other = values[column], values[column][first]
        sheet.fault(repeated & _differ(own, other), column, conflict)
    if "cost_slope" in values:
        slope = values["cost_slope"]
        sheet.fault(
            repeated & (slope > 0) & (slope == slope[first]),
            "cost_slope",
            lambda k: (
                f"rising costs do not add up, and row {sheet.row_number(first[k])} has the same "
                "firm, source and node. Give them two source names."
            ),
        )


def _differ(own: NDArray, other: NDArray) -> NDArray:
    """Where two columns of numbers differ, faulty cells aside."""
    return (own != other) & ~(np.isnan(own) & np.isnan(other)) & ~np.isinf(own) & ~np.isinf(other)


def _check_shared(rows: CaseTable, kind: str, index: Positions) -> None:
    """Only the capacities of a line or link vary in time."""
    for column in (column for column in SHARED if column in rows.values):
        values = rows.values[column]
        if column in index:
            values = np.where(index[column] < 0, np.nan, index[column])
        given = np.isfinite(values) & (index[kind] >= 0)
        first = _first_alike([np.where(given, index[kind], FAULTY)])
        timed = (index["day"] != EVERY) | (index["hour"] != EVERY)
        rows.sheet.fault(
            given & (timed | timed[first]) & (values != values[first]),
            column,
            lambda _: f"it differs from the {kind}'s first row, but only capacities vary in time.",
        )


def _check_spelling(rows: CaseTable, firms: Iterable[str], tables: Mapping[str, CaseTable]) -> None:
    """A firm has one spelling."""
    listed = set(tables["firms"].values.get("firm", ())) if "firms" in tables else set()
    twins = {a: b for a, b in lookalikes(firms).items() if not {a, b} <= listed}
    firm = rows.values["firm"]
    rows.sheet.fault(
        [label in twins for label in firm],
        "firm",
        lambda k: (
            f"{quote(firm[k])} is spelled {quote(twins[firm[k]])} in an earlier row. "
            "Use one spelling or, if they are two firms, list both in the table 'firms'."
        ),
    )


def _check_complete(demand: CaseTable, index: Positions, labels: Labels) -> None:
    """A node has demand at all times or at none."""
    dims = [dim for dim in KEYS["demand"] if dim in labels]
    given = np.zeros([len(labels[dim]) for dim in dims], bool)
    scatter(given, [index[dim] for dim in dims], np.ones(len(demand.sheet), bool))
    has_demand = given.any(axis=tuple(range(1, given.ndim)), keepdims=True)
    gaps = np.flatnonzero(has_demand & ~given)
    place, faults = demand.sheet.table.place, demand.sheet.faults
    for gap in gaps[:MAX_ALIKE]:
        at = np.unravel_index(gap, given.shape)
        node, *time = (f"{dim} {quote(labels[dim][k])}" for dim, k in zip(dims, at, strict=True))
        row = demand.sheet.row_number(int(np.argmax(index["node"] == at[0])))
        faults.append(
            f"{place}, row {row}, column {dims[-1]!r}: {node} has demand here, but no row for "
            f"{', '.join(time)}. Add that row: a node has demand at all times or at none."
        )
    if len(gaps) > MAX_ALIKE:
        faults.append(f"{place}: {len(gaps) - MAX_ALIKE:,} more rows are missing.")


def scatter(array: NDArray, index: list[NDArray], values: NDArray) -> None:
    """Put each row's value in its place. Rows for EVERY label go first, so that others override."""
    pattern = np.ravel_multi_index([(k != EVERY).astype(int) for k in index], [2] * len(index))
    for kind in np.unique(pattern):
        chosen = pattern == kind
        named = [axis for axis, k in enumerate(index) if k[chosen.argmax()] != EVERY]
        view = np.moveaxis(array, named, range(len(named)))
        spread = values[chosen].reshape(-1, *[1] * (array.ndim - len(named)))
        view[tuple(index[axis][chosen] for axis in named)] = spread
