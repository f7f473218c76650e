"""What the values of a case must satisfy, each by itself and against each other."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.case.fields import DEFAULTS, REFERENCES, VARIABLES, Range, dims_of
from trilevel.faults import MAX_ALIKE, listing, quote, suggest

Arrays = dict[str, NDArray]
Locate = Callable[[str, dict[str, int]], str]
"""From a variable and a position on each of its dimensions to the start of a message."""
Rule = tuple[str, NDArray, str]
"""A variable, where it is wrong, and the remedy."""


def broken_rules(arrays: Arrays, labels: Arrays, locate: Locate | None) -> Iterator[str]:
    """Every fault in the values, which must have their normal shapes."""
    if np.isnan(arrays["slope"]).all() and np.isnan(arrays["intercept"]).all():
        yield "No node has demand. Give 'intercept' and 'slope' for at least one."
    rules = [*_ranges(arrays), *_references(arrays, labels)]
    if not rules:  # the others compare values, which must each be sound
        rules = [*_units(arrays), *_borders(arrays), *_storage(arrays, labels), *_projects(arrays)]
    if not any(wrong.any() for _, wrong, _ in rules):
        rules = [*_final_levels(arrays, labels)]
    for name, wrong, remedy in rules:
        field, bad = VARIABLES[name], np.flatnonzero(wrong)
        for flat in bad[:MAX_ALIKE]:
            dims = dims_of(field, labels, wrong.ndim > len(field.dims))
            at = dict(zip(dims, map(int, np.unravel_index(flat, wrong.shape)), strict=True))
            at |= {"period": 0} if "period" in labels else {}
            value = arrays[name].flat[flat] if name in arrays else np.nan
            yield f"{fault_at(name, at, value, labels, locate)} {remedy}"
        if len(bad) > MAX_ALIKE:
            yield f"{name} has {len(bad) - MAX_ALIKE:,} more such values."


def fault_at(name: str, at: dict[str, int], value: Any, labels: Any, locate: Locate | None) -> str:
    """The start of a message: where a variable is wrong, and what it holds there."""
    place = ", ".join(f"{dim} {quote(labels[dim][k])}" for dim, k in at.items())
    if value == "" or value != value:
        shown = "blank"
    else:
        shown = quote(value) if isinstance(value, str) else f"{value:.12g}"
    return f"{locate(name, at) if locate else ''}{name} at {place} is {shown}."


def _ever(truth: NDArray, ndim: int) -> NDArray:
    """Whether something holds at any time, which is all the axes after the first `ndim`."""
    return np.asarray(truth.any(axis=tuple(range(ndim, truth.ndim))))


def _ranges(arrays: Arrays) -> Iterator[Rule]:
    for name, values in arrays.items():
        allowed = VARIABLES[name].range
        if not isinstance(allowed, Range) or (inside := allowed.holds(values)).all():
            continue
        wrong, note = ~inside, ""
        if name == "cost":
            needed = (arrays["capacity"] > 0) | _ever(~np.isnan(values), 3)
            needed |= arrays.get("capacity_reverse", 0) > 0
            wrong.T[...] &= (needed | ~np.isnan(arrays.get("investment_cost", np.nan))).T
            note = " A unit with capacity, or that may invest, needs a cost at all times."
        elif name in ("intercept", "slope"):
            wrong.T[...] &= _ever(~(np.isnan(arrays["slope"]) & np.isnan(arrays["intercept"])), 1)
            note = " A node has a demand curve at all times or at none."
        elif name in ("line_capacity", "link_capacity") and values.ndim > 1:
            note = " In a table, a row without a day and an hour holds for all other times."
        elif np.isnan(DEFAULTS.get(name, 0)):
            wrong &= ~np.isnan(values)
        if wrong.any():
            allowed.snap(values)
            wrong &= ~allowed.holds(values)
        if wrong.any():
            note = note if np.isnan(values[wrong]).any() else ""
            yield name, wrong, f"Make it {allowed.wording}.{note}"


def _references(arrays: Arrays, labels: Arrays) -> Iterator[Rule]:
    for name, dim in REFERENCES.items():
        if name not in arrays:
            continue
        known, kind = labels[dim].tolist(), VARIABLES[name].dims[0]
        unknown = set(arrays[name].tolist()) - {*known, DEFAULTS.get(name)}
        for label in sorted(unknown)[:MAX_ALIKE]:
            ends = [n for n in arrays if n.startswith(kind) and REFERENCES.get(n) == dim]
            loose = np.any([~np.isin(arrays[n], [*known, ""]) for n in ends], axis=0)
            wrong = arrays[name] == label
            drop = f"case.drop_sel({kind}=[{listing(labels[kind][loose | wrong])}])"
            remedy = (
                f"It is not a {dim}. {suggest(label, known)} To add one, edit the rows of "
                f"to_tables(case). If you dropped the {dim}, use {drop} too."
            )
            yield name, wrong, remedy
    for kind in (kind for kind in ("line", "link", "project") if kind in labels):
        start, end = arrays[f"{kind}_from"], arrays[f"{kind}_to"]
        if (loop := (start == end) & (end != "")).any():
            yield f"{kind}_to", loop, "So both ends are one node. Change one of them."


def _units(arrays: Arrays) -> Iterator[Rule]:
    if "ramp" in arrays:
        remedy = "It is a share of capacity: write 20 % or 0.2 for a fifth, and 1 for no limit."
        yield "ramp", arrays["ramp"] > 1 + 1e-6, remedy
    if "max_investment" in arrays:
        idle = (arrays["max_investment"] > 0) & np.isnan(arrays.get("investment_cost", np.nan))
        yield "max_investment", idle, "Give the unit an investment_cost too, or leave this blank."
    for name in ("max_capacity_factor", "annual_capacity_factor"):
        if name in arrays and "min_output" in arrays:
            wrong = (arrays["min_output"] > arrays[name]) & (arrays["capacity"] > 0)
            floor = np.minimum(arrays["availability"][wrong].T, arrays["min_output"][wrong]).T
            daily = floor.mean(axis=tuple(range(2, floor.ndim)))
            weight = arrays["weight"] / arrays["weight"].sum()
            least = daily.max(axis=1) if name == "max_capacity_factor" else daily @ weight
            wrong[wrong.copy()] = least > arrays[name][wrong] + 1e-12
            yield name, wrong, "The unit's min_output makes it run more. Lower that, or raise this."


def _borders(arrays: Arrays) -> Iterator[Rule]:
    if "capacity_reverse" not in arrays:
        return
    is_border = arrays["capacity_reverse"] > 0
    has_power = np.reshape(arrays.get("conduct", 1), (-1, 1, 1)) > 0
    remedy = "A border takes prices. Give it a firm whose conduct is 0 in the table 'firms'."
    yield "capacity_reverse", is_border & has_power, remedy
    remedy = "A unit with a capacity_reverse has none: leave it blank."
    no_effect = {"min_output": 0, "max_capacity_factor": 1, "annual_capacity_factor": 1}
    for name in ("investment_cost", *no_effect):
        if name in arrays:
            is_set = ~np.isnan(arrays[name]) & (arrays[name] != no_effect.get(name))
            yield name, is_border & is_set, remedy


def _storage(arrays: Arrays, labels: Arrays) -> Iterator[Rule]:
    if "storage" not in labels:
        return
    cycle, weight = arrays["cycle"], arrays["weight"]
    blank = np.full(len(weight), np.nan)
    duration, order = arrays.get("duration", blank), arrays.get("order", blank)
    yield "cycle", ~np.isin(cycle, ["", "day", "all"]), "Make it 'day' or 'all'."
    if (steps := len(labels.get("hour", ()))) > 24:
        remedy = f"Storage needs to know how long the {steps} steps last in all. Give the duration:"
        yield "duration", np.isnan(duration), f"{remedy} {steps} if each is an hour, 24 for a day."
    if len(weight) > 1:
        remedy = "Choose 'day' to start each day at 'initial', or 'all' to start only the first so."
        yield "cycle", (cycle == "") & ~np.isnan(arrays["initial"]), remedy
    yield "initial", arrays["initial"] > arrays["energy"], "Make it no more than 'energy'."
    remedy = "Give an 'initial' too. Without one, the store ends as it began."
    yield "final", ~np.isnan(arrays["final"]) & np.isnan(arrays["initial"]), remedy
    emitting = labels["source"][arrays["emissions"].any(axis=(0, 2))]
    remedy = "That source emits, and a store does not. Name another, or leave this blank."
    yield "storage_source", np.isin(arrays["storage_source"], emitting), remedy
    if not (cycle == "all").any() or len(weight) == 1:
        return
    why = "Storage with the cycle 'all' runs through the days once, in order."
    yield "order", np.isnan(order), f"{why} Give each day its place: 1, 2, 3 and so on."
    repeated = ~np.isnan(order)
    repeated[np.unique(order, return_index=True)[1]] = False
    yield "order", repeated, f"An earlier day has that place too. {why} Give each its own."
    per_hour = weight / np.nan_to_num(duration, nan=24)
    uneven = np.abs(per_hour / np.sort(per_hour)[len(weight) // 2] - 1) > 1e-6
    remedy = (
        "Typical days cannot carry seasonal storage. Merge consecutive steps instead, each 'day' "
        "with the hours that it spans as both its weight and its duration. Or use the cycle 'day'."
    )
    yield "weight", uneven, f"{why} {remedy}"


def _final_levels(arrays: Arrays, labels: Arrays) -> Iterator[Rule]:
    """Follow a store that keeps all its inflow and charges in full, to the end of each cycle."""
    if "storage" not in labels or np.isnan(arrays["final"]).all():
        return
    days, initial, is_daily = len(labels["day"]), arrays["initial"], arrays["cycle"] != "all"
    inflow = arrays["inflow"].reshape(len(initial), days, -1)
    inflow = inflow[..., np.argsort(labels.get("hour", [0]))]
    power = np.where(np.isnan(arrays["charge_power"]), arrays["power"], arrays["charge_power"])
    hours = np.nan_to_num(arrays.get("duration", np.full(days, 24)), nan=24) / inflow.shape[-1]
    level, worst_day = initial, np.inf
    for day in np.argsort(arrays.get("order", np.arange(days))):
        level = np.where(is_daily, initial, level)
        kept = (1 - arrays["standing_loss"]) ** hours[day]
        for gain in inflow[:, day].T + power * arrays["charge_efficiency"]:
            level = np.minimum(kept * level + hours[day] * gain, arrays["energy"])
        worst_day = np.minimum(worst_day, level)
    most = np.where(is_daily, worst_day, level)
    for k in np.flatnonzero(arrays["final"] > most * (1 + 1e-12)):
        remedy = f"With all its inflow and charging, the store ends at {most[k]:.12g} MWh at most."
        yield "final", np.arange(len(most)) == k, f"{remedy} Ask for no more than that."


def _projects(arrays: Arrays) -> Iterator[Rule]:
    if "project_line" not in arrays:
        return
    on_line = arrays["project_line"] != ""
    either = "Give 'line' for more capacity on a line, or 'from' and 'to' for a new line or link."
    for name in ("project_from", "project_to"):
        yield name, on_line == (arrays[name] != ""), either
    new_reactance = on_line & ~np.isnan(arrays["project_reactance"])
    yield "project_reactance", new_reactance, "A line keeps its reactance. Leave this blank."
