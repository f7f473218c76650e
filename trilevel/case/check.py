"""Check one period of a case, however it was made or edited, and put it in its normal form.

This runs at every solve, so it works on the bare arrays.
"""

from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case import limits
from trilevel.case.cells import as_text
from trilevel.case.fields import (
    DEFAULTS,
    DIMS,
    OPTIONAL,
    OPTIONAL_DIMS,
    STEP,
    TIME,
    TIMED,
    UNIT,
    VARIABLES,
    Field,
    dims_of,
)
from trilevel.case.rules import Arrays, Locate, broken_rules
from trilevel.case.units import is_multiple
from trilevel.faults import listing, quote, report, suggest

_ELASTICITY = (
    "A case holds demand as 'intercept' and 'slope'. For the elasticity e at the price p, set "
    "load = (case.intercept - p) / case.slope, and then "
    "case = case.assign(slope=p / (abs(e) * load), intercept=p * (1 + 1 / abs(e)) + 0 * load)."
)


class CaseError(ValueError):
    """The data of a case is faulty. The message says where, and what to do."""


def check_period(case: xr.Dataset, locate: Locate | None = None) -> xr.Dataset:
    """`check_case`, for a case that has one period or none."""
    faults: list[str] = []
    labels = _labels(case, faults)
    refuse(faults)
    check_size({dim: len(values) for dim, values in labels.items()})
    arrays = _arrays(case, labels, faults)
    refuse(faults)
    refuse(list(broken_rules(arrays, labels, locate)))

    weight = arrays["weight"]
    if abs(weight.sum() - 1) > 1e-14:  # so that checking twice changes no digit
        weight /= weight.max()
        weight /= weight.sum()
    checked = _dataset(case, arrays, labels)
    if "hour" in labels and (np.diff(labels["hour"]) < 0).any():
        return checked.sortby("hour")
    return checked


def with_optional(case: xr.Dataset) -> xr.Dataset:
    """A checked case with the optional variables that it lacks."""
    variables = {}
    for name, field in VARIABLES.items():
        if name in OPTIONAL and name not in case and field.dims[0] in case.dims:
            dims = dims_of(field, case.dims)
            values: NDArray = np.full([case.sizes[d] for d in dims], DEFAULTS[name], field.dtype)
            variables[name] = (dims, values, {"units": field.unit})
    return case.assign(variables)


def refuse(faults: list[str]) -> None:
    """Raise one error for all the faults, if there are any."""
    if faults:
        raise CaseError(report(faults))


def check_size(sizes: Mapping[Any, int]) -> None:
    """Refuse a case whose dense arrays, the grid's matrices included, would not fit in memory."""
    largest = [(*UNIT, *STEP), *(("node", dim) for dim in ("node", "line", "link"))]
    limit = limits.MAX_ARRAY_CELLS
    for dims in largest:
        if (cells := prod(sizes.get(dim, 1) for dim in dims)) > limit:
            shape = " x ".join(f"{sizes[dim]:,} {dim}s" for dim in dims if dim in sizes)
            raise CaseError(
                f"The case is too large: {shape} make {cells:,} cells, and the limit is {limit:,}. "
                "Use fewer days, or merge small firms, sources or nodes."
            )


def _labels(case: xr.Dataset, faults: list[str]) -> Arrays:
    """The labels of each dimension. One that `.sel` has reduced to a scalar comes back."""
    labels = {}
    variables, sizes = case.variables, case.sizes
    for dim in DIMS:
        if dim in variables and variables[dim].dims in ((dim,), ()):
            labels[dim] = _checked_labels(dim, np.atleast_1d(variables[dim].values), faults)
        elif dim == "line" and not sizes.get(dim):
            labels[dim] = np.array([], object)
        elif sizes.get(dim) or dim not in OPTIONAL_DIMS:
            faults.append(
                f"The case has no {dim} labels. Give them with case.assign_coords({dim}=[...])."
            )
    return {dim: names for dim, names in labels.items() if len(names) or dim == "line"}


def _checked_labels(dim: str, values: NDArray, faults: list[str]) -> NDArray:
    if dim != "hour":
        values = _text(values)
    elif values.dtype.kind in "iuf" and (np.abs(values) < 2**53).all() and not (values % 1).any():
        values = values.astype(np.int64)
    else:
        faults.append(f"hour: the labels must be whole numbers, not {listing(values, 3)}.")
    names = values.tolist()
    if not names and dim in ("firm", "source", "node", *STEP):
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
    variables, arrays = case.variables, {}
    for stray in variables.keys() - VARIABLES.keys() - case.coords.keys() - set(DIMS):
        remedy = (
            f"{suggest(stray, VARIABLES)} To keep it as a note that the model ignores, "
            f"use case.set_coords({stray!r})."
        )
        remedy = _ELASTICITY if stray in ("elasticity", "load", "price") else remedy
        faults.append(f"{quote(stray)} is not a variable of a case. {remedy}")
    for name, field in VARIABLES.items():
        variable = variables.get(name)
        if field.dims[0] not in labels:
            if variable is not None and variable.size:
                kind = "storage" if "storage" in field.dims else field.table
                faults.append(f"{name}: the case has no {kind}. Add some, or drop this variable.")
        elif name in OPTIONAL and (variable is None or _is_default(variable.data, name)):
            continue
        elif variable is not None:
            try:
                arrays[name] = _filled(_conform(variable, field, labels), name)
            except ValueError as error:
                faults.append(f"{name}: {error}")
            else:
                if name in OPTIONAL and _is_default(arrays[name], name):
                    del arrays[name]
        elif name in DEFAULTS or not len(labels[field.dims[0]]):
            shape = [len(labels[dim]) for dim in dims_of(field, labels)]
            arrays[name] = np.full(shape, DEFAULTS.get(name), field.dtype)
        else:
            dims = ", ".join(dims_of(field, labels))
            faults.append(f"The case has no variable {name!r}. Add it, on ({dims}).")
    if ("lon" in arrays) != ("lat" in arrays):
        if not {"lon", "lat"} <= variables.keys():
            faults.append("The case has only one of 'lon' and 'lat'. Give both, or neither.")
        del arrays["lon" if "lon" in arrays else "lat"]
    return arrays


def _is_default(values: NDArray, name: str) -> bool:
    default = DEFAULTS[name]
    if default != default:
        return values.dtype.kind == "f" and bool(np.isnan(values).all())
    return values.dtype == VARIABLES[name].dtype and bool((values == default).all())


def _filled(values: NDArray, name: str) -> NDArray:
    """Spell each blank in one way. A blank availability is a fault, as in its table."""
    default = DEFAULTS.get(name, np.nan)
    if name == "cycle":
        values[:] = [text.strip().lower() for text in values]
    elif name == "max_investment":
        values[values == np.inf] = np.nan
    elif name == "capacity_reverse":
        values[values == 0] = np.nan
    elif default == default and values.dtype == float and name != "availability":
        values[np.isnan(values)] = default
    return values


def _conform(variable: xr.Variable, field: Field, labels: Arrays) -> NDArray:
    # Arithmetic in xarray carries old attributes along, so converting by them would be a guess.
    if (unit := str(variable.attrs.get("units", ""))) != field.unit and is_multiple(unit, field):
        raise ValueError(
            f"its attribute 'units' is {quote(unit)}, but a case holds it in {field.unit!r}. "
            "Convert the values, and correct the attribute."
        )
    if variable.dims != (dims := dims_of(field, labels)):
        # `where` and `concat` repeat a variable along dimensions that it did not have.
        if field.variable in TIMED and _collapse(variable, TIME) is None:
            dims = dims_of(field, labels, timed=True)
        extra = [dim for dim in variable.dims if dim not in dims]
        if (first := _collapse(variable, extra)) is None:
            raise ValueError(
                f"it cannot vary by {listing(extra)}, only by {listing(dims)}. "
                "Select one value, or take a mean."
            )
        variable = first.set_dims({dim: len(labels[dim]) for dim in dims})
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


def _collapse(variable: xr.Variable, dims: Any) -> xr.Variable | None:
    """A variable without some dimensions; None if it varies along them."""
    if not (extra := [dim for dim in variable.dims if dim in dims]):
        return variable
    if not all(variable.sizes[dim] for dim in extra):
        return None
    first = variable.isel(dict.fromkeys(extra, 0))
    return first if variable.broadcast_equals(first) else None


def _dataset(case: xr.Dataset, arrays: Arrays, labels: Arrays) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        field = VARIABLES[name]
        dims = dims_of(field, labels, array.ndim > len(field.dims))
        variables[name] = xr.Variable(dims, array, {"units": field.unit}, fastpath=True)
    coords = case.coords  # reusing the indexes saves most of the time
    same = case.xindexes.keys() == set(coords) == labels.keys() and all(
        (old := case.variables[dim].values).dtype == new.dtype and np.array_equal(old, new)
        for dim, new in labels.items()
    )
    return xr.Dataset(variables, coords if same else labels, case.attrs)
