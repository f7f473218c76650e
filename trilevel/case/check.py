"""Check a case, however it was made or edited, and put it in its normal form.

This runs at every solve, so it works on the bare arrays.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case import limits
from trilevel.case.cells import as_text
from trilevel.case.fields import DIMS, IMPLIED, OPTIONAL, VARIABLES, Field, Range
from trilevel.case.units import is_multiple
from trilevel.faults import MAX_ALIKE, listing, quote, report, suggest

Arrays = dict[str, NDArray]


class CaseError(ValueError):
    """The data of a case is faulty. The message says where, and what to do."""


def check_case(case: xr.Dataset) -> xr.Dataset:
    """Check a case, and return a copy in normal form.

    In normal form, labels are text, hours ascend, each variable has all its dimensions in the
    standard order and carries its unit, numbers are floats, and the day weights sum to 1.

    Raises
    ------
    CaseError
        With every fault that was found.
    """
    if not isinstance(case, xr.Dataset):
        raise CaseError(
            f"A case is an xarray Dataset, not {type(case).__name__}. Get one from load_case()."
        )
    faults: list[str] = []
    labels = _labels(case, faults)
    refuse(faults)
    check_size({dim: len(values) for dim, values in labels.items()})
    arrays = _arrays(case, labels, faults)
    refuse(faults)
    refuse([*_value_faults(arrays, labels), *_branch_faults(arrays, labels)])

    if "lon" in arrays and np.isnan(arrays["lon"] + arrays["lat"]).all():
        del arrays["lon"], arrays["lat"]
    if "link" in labels and not len(labels["link"]):
        del labels["link"]
        arrays = {name: array for name, array in arrays.items() if not name.startswith("link_")}
    weight = arrays["weight"]
    if abs(weight.sum() - 1) > 1e-14:  # so that checking twice changes no digit
        weight /= weight.max()
        weight /= weight.sum()
    checked = _dataset(case, arrays, labels)
    if "hour" in labels and (np.diff(labels["hour"]) < 0).any():
        return checked.sortby("hour")
    return checked


def refuse(faults: list[str]) -> None:
    """Raise one error for all the faults, if there are any."""
    if faults:
        raise CaseError(report(faults))


def check_size(sizes: Mapping[Any, int]) -> None:
    """Refuse a case whose dense arrays, the grid's matrices included, would not fit in memory."""
    largest = [VARIABLES["availability"].dims, *(("node", dim) for dim in ("node", "line", "link"))]
    limit = limits.MAX_ARRAY_CELLS
    for dims in largest:
        if (cells := prod(sizes.get(dim, 1) for dim in dims)) > limit:
            shape = " x ".join(f"{sizes[dim]:,} {dim}s" for dim in dims if dim in sizes)
            raise CaseError(
                f"The case is too large: {shape} make {cells:,} cells, and the limit is {limit:,}. "
                "Use fewer days, or merge small firms, sources or nodes."
            )


def dims_of(field: Field, present: Mapping[Any, Any]) -> tuple[str, ...]:
    """The dimensions of a field in a case with or without hours."""
    return tuple(dim for dim in field.dims if dim in present)


def _labels(case: xr.Dataset, faults: list[str]) -> Arrays:
    """The labels of each dimension. One that `.sel` has reduced to a scalar comes back."""
    labels = {}
    variables, sizes = case.variables, case.sizes
    for dim in DIMS:
        if dim in variables and variables[dim].dims in ((dim,), ()):
            labels[dim] = _checked_labels(dim, np.atleast_1d(variables[dim].values), faults)
        elif dim == "line" and not sizes.get(dim):
            labels[dim] = np.array([], object)
        elif sizes.get(dim) or dim not in ("hour", "link"):
            faults.append(
                f"The case has no {dim} labels. Give them with case.assign_coords({dim}=[...])."
            )
    return labels


def _checked_labels(dim: str, values: NDArray, faults: list[str]) -> NDArray:
    if dim != "hour":
        values = _text(values)
    elif values.dtype.kind in "iuf" and (np.abs(values) < 2**53).all() and not (values % 1).any():
        values = values.astype(np.int64)
    else:
        faults.append(f"hour: the labels must be whole numbers, not {listing(values, 3)}.")
    names = values.tolist()
    if not names and dim not in ("line", "link"):
        faults.append(f"The case has no {dim}. Keep at least one.")
    if dim != "hour" and not all(map(str.strip, names)):
        faults.append(f"{dim}: a label is blank. Give every {dim} a name.")
    if len(set(names)) < len(names):
        twice = (name for name, count in Counter(names).items() if count > 1)
        faults.append(f"{dim}: {listing(twice)} occurs more than once. Make the labels unique.")
    return values


def _text(values: NDArray) -> NDArray:
    """Any labels as text: 101.0 is '101', a date is '2030-01-15', and a missing one is ''."""
    items = values.ravel().tolist()
    if values.dtype.kind == "M" or not set(map(type, items)) <= {str}:
        items = [as_text(item) for item in values.ravel()]
    return np.array(items, object).reshape(values.shape)


def _arrays(case: xr.Dataset, labels: Arrays, faults: list[str]) -> Arrays:
    """A fresh array for each variable, in its normal shape and type."""
    variables = case.variables
    for stray in case.data_vars:
        if stray not in VARIABLES and stray not in DIMS:
            faults.append(
                f"{quote(stray)} is not a variable of a case. {suggest(stray, VARIABLES)} "
                f"To keep it as a note that the model ignores, use case.set_coords({stray!r})."
            )
    arrays = {}
    for name, field in VARIABLES.items():
        shape = {dim: len(labels[dim]) for dim in dims_of(field, labels)}
        if name in variables and shape:
            try:
                arrays[name] = _conform(variables[name], field, shape)
            except ValueError as error:
                faults.append(f"{name}: {error}")
        elif name not in variables and (name in OPTIONAL or not shape):
            continue
        elif shape and (name in IMPLIED or 0 in shape.values()):
            arrays[name] = np.full(tuple(shape.values()), IMPLIED.get(name), field.dtype)
        elif shape:
            faults.append(f"The case has no variable {name!r}. Add it, on ({', '.join(shape)}).")
        else:
            faults.append(f"{name}: the case has no links. Add them, or drop this variable.")
    if ("lon" in arrays) != ("lat" in arrays):
        faults.append("The case has only one of 'lon' and 'lat'. Give both, or neither.")
    return arrays


def _conform(variable: xr.Variable, field: Field, shape: dict[str, int]) -> NDArray:
    # Arithmetic in xarray carries old attributes along, so converting by them would be a guess.
    if (unit := str(variable.attrs.get("units", ""))) != field.unit and is_multiple(unit, field):
        raise ValueError(
            f"its attribute 'units' is {quote(unit)}, but a case holds it in {field.unit!r}. "
            "Convert the values, and correct the attribute."
        )
    if variable.dims != tuple(shape):
        if extra := [dim for dim in variable.dims if dim not in shape]:
            # `where` and `concat` repeat a variable along dimensions that it did not have.
            first = variable.isel({dim: 0 for dim in extra if variable.sizes[dim]})
            if first.ndim + len(extra) > variable.ndim or not variable.broadcast_equals(first):
                raise ValueError(
                    f"it cannot vary by {listing(extra)}, only by {listing(shape)}. "
                    "Select one value, or take a mean."
                )
            variable = first
        variable = variable.set_dims(shape)
    values = variable.values
    if field.range is str:
        return _text(values)
    try:
        if values.dtype.kind not in "biufO":
            raise TypeError
        numbers = np.array(values, float, order="C")
        if field.range is bool and not ((numbers == 0) | (numbers == 1)).all():
            raise TypeError
    except (TypeError, ValueError):
        wanted = "True or False" if field.range is bool else "numbers"
        raise ValueError(f"it must hold {wanted}, not {listing(values.flat, 5)}.") from None
    return numbers.astype(field.dtype, copy=False)


def _value_faults(arrays: Arrays, labels: Arrays) -> Iterator[str]:
    slope = arrays["slope"]
    unknown = np.isnan(slope) & np.isnan(arrays["intercept"])
    no_demand = unknown.all(axis=tuple(range(1, slope.ndim)), keepdims=True)
    if no_demand.all():
        yield "No node has demand. Give 'intercept' and 'slope' for at least one."
    may_be_nan = {"cost": ~(arrays["capacity"] > 0), "intercept": no_demand, "slope": no_demand}
    may_be_nan |= {"emissions": np.False_, "conduct": np.False_}
    advice = {
        "cost": " A unit with capacity needs a cost.",
        **dict.fromkeys(("intercept", "slope"), " A node has demand at all times or at none."),
    }
    for name, values in arrays.items():
        field = VARIABLES[name]
        if not isinstance(field.range, Range) or _all_inside(values, field.range):
            continue
        excused = np.isnan(values) & may_be_nan.get(name, field.default is not None)
        bad = np.flatnonzero(~(field.range.holds(values) | excused))
        for flat in bad[:MAX_ALIKE]:
            index = zip(dims_of(field, labels), np.unravel_index(flat, values.shape), strict=True)
            place = ", ".join(f"{dim} {quote(labels[dim][k])}" for dim, k in index)
            value = values.flat[flat]
            note = advice.get(name, "") if np.isnan(value) else ""
            yield f"{name} at {place} is {value:.12g}. Make it {field.range.wording}.{note}"
        if len(bad) > MAX_ALIKE:
            yield f"{name} has {len(bad) - MAX_ALIKE:,} more such values."


def _all_inside(values: NDArray, allowed: Range) -> bool:
    """A quick test that takes no memory: the extremes decide, and NaN spoils both."""
    return not values.size or bool(allowed.holds(np.array([values.min(), values.max()])).all())


def _branch_faults(arrays: Arrays, labels: Arrays) -> Iterator[str]:
    nodes = dict.fromkeys(labels["node"].tolist())
    for kind in ("line", "link"):
        if kind not in labels:
            continue
        loose = []
        for label, *ends in zip(
            labels[kind], arrays[f"{kind}_from"], arrays[f"{kind}_to"], strict=True
        ):
            if unknown := [end for end in ends if end not in nodes]:
                loose.append((label, unknown[0]))
            elif ends[0] == ends[1]:
                yield f"{kind} {quote(label)} joins {quote(ends[0])} to itself. Change one end."
        for label, node in loose[:MAX_ALIKE]:
            yield (
                f"{kind} {quote(label)} ends at {quote(node)}, which is not a node. "
                f"{suggest(node, nodes)} If you dropped the node, drop its {kind}s too: "
                f"case.drop_sel({kind}=[{listing(name for name, _ in loose)}])."
            )


def _dataset(case: xr.Dataset, arrays: Arrays, labels: Arrays) -> xr.Dataset:
    dims = {name: dims_of(VARIABLES[name], labels) for name in arrays}
    variables = case.variables
    normal = (
        variables.keys() == arrays.keys() | labels.keys()
        and case.xindexes.keys() == set(case.coords) == labels.keys()
        and all(variables[name].dims == dims[name] for name in arrays)
        and all(np.array_equal(variables[dim].values, labels[dim]) for dim in labels)
        and all(variables[dim].dtype == labels[dim].dtype for dim in labels)
    )
    if normal:  # reusing the indexes saves most of the time
        checked = case.copy(data=arrays)
    else:
        checked = xr.Dataset({name: (dims[name], arrays[name]) for name in arrays}, labels)
        checked.attrs = dict(case.attrs)
    for name in arrays:
        variable = checked.variables[name]
        variable.attrs, variable.encoding = {"units": VARIABLES[name].unit}, {}
    return checked
