"""Read the numbers of linopy's labelled objects into sparse matrices.

A matrix here has one column for each variable label of the model, up to the last that is in use.
"""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from linopy import Variable
from linopy.constants import FACTOR_DIM, TERM_DIM
from numpy.typing import NDArray
from scipy.sparse import csr_array

from trilevel.mip.arrays import check_plain


class Columns(NamedTuple):
    """A model's variables by label. A masked entry has an empty name."""

    names: NDArray
    lower: NDArray
    upper: NDArray
    integer: NDArray


class Quadratic(NamedTuple):
    """The function ``constant + linear'v + v' hessian v / 2``."""

    constant: float
    linear: NDArray
    hessian: csr_array


def entry_names(name: str, labels: xr.DataArray) -> NDArray:
    """Name each entry of a labelled array, as in ``output[coal, 2]``, in flat order."""
    keys = product(*(labels.get_index(dim) for dim in labels.dims))
    return np.array([f"{name}[{', '.join(map(str, key))}]" if key else name for key in keys], "O")


def read_columns(model: linopy.Model) -> Columns:
    """Read every variable's name, bounds and kind."""
    check_plain(model)
    width = model.variables.label_index.vlabels.max(initial=-1) + 1
    names, integer = np.full(width, "", "O"), np.zeros(width, bool)
    lower, upper = np.zeros((2, width))
    for name, variable in model.variables.items():
        like, present = variable.labels, variable.labels.values.ravel() >= 0
        labels = labels_of([variable])
        names[labels] = entry_names(name, like)[present]
        lower[labels] = flatten(variable.lower, like)[present]
        upper[labels] = flatten(variable.upper, like)[present]
        integer[labels] = variable.attrs["integer"] or variable.attrs["binary"]
    if faulty := list(names[~((lower < np.inf) & (upper > -np.inf))]):
        raise ValueError(f"A bound of {faulty[0]} is NaN or impossible. Give a number, or mask it.")
    return Columns(names, lower, upper, integer)


def labels_of(variables: Iterable[Variable]) -> NDArray:
    """The labels of all entries that are not masked."""
    labels = np.concatenate([np.zeros(0, int), *(v.labels.values.ravel() for v in variables)])
    return labels[labels >= 0]


def read_terms(source: Any, like: xr.DataArray, what: str, mask: Any = True) -> tuple[NDArray, ...]:
    """For each term: its entry of `like`, its coefficient, and its two factors' labels.

    A linear term's second factor is −1. Entries are left out where the flat `mask` is false.
    """
    values = flatten(source.coeffs, like).reshape(like.size, source.vars.sizes[TERM_DIM])
    if FACTOR_DIM in source.vars.dims:
        factors = (source.vars.isel({FACTOR_DIM: k}) for k in (0, 1))
        first, second = (flatten(labels, like).reshape(values.shape) for labels in factors)
        first = np.where(np.isnan(values) & (second < 0), -1, first)  # times a masked entry
    else:
        first, second = flatten(source.vars, like).reshape(values.shape), np.full(values.shape, -1)
    held = (first >= 0) & np.reshape(mask, (-1, 1))
    check_finite(values[held], what)
    return held.nonzero()[0], values[held], first[held], second[held]


def read_linear(source: Any, like: xr.DataArray, width: int, what: str) -> csr_array:
    """The coefficients of an expression or a constraint: a row for each of the labels `like`."""
    rows, values, labels, _ = read_terms(source, like, what, like.values >= 0)
    return csr_array((values, (rows, labels)), (like.size, width))


def read_constraint(constraint: Any, width: int) -> tuple[csr_array, NDArray, NDArray, NDArray]:
    """Return coefficients, signs, right-hand sides, and which rows are in force."""
    labels, what = constraint.labels, f"the constraint {constraint.name!r}"
    signs, limits = flatten(constraint.sign, labels), flatten(constraint.rhs, labels).astype(float)
    no_limit = np.where(signs == "<=", limits == np.inf, (signs == ">=") & (limits == -np.inf))
    # As in linopy, a row goes if all of its variables are masked.
    held = flatten((constraint.vars >= 0).any(TERM_DIM), labels)
    present = (labels.values.ravel() >= 0) & held & ~no_limit
    check_finite(limits[present], what)
    return read_linear(constraint, labels, width, what), signs, limits, present


def read_objective(expression: Any, width: int, what: str, sign: int = 1) -> Quadratic:
    """Read `sign` times an objective, summed over its dimensions as linopy does."""
    if isinstance(expression, Variable):
        expression = expression.to_linexpr()
    _, values, first, second = read_terms(expression, expression.const, what)
    values, two = sign * values.astype(float), second >= 0
    half = csr_array((values[two], (first[two], second[two])), (width, width))
    linear = np.bincount(first[~two], values[~two], minlength=width).astype(float)
    return Quadratic(sign * float(np.nansum(expression.const.values)), linear, half + half.T)


def concave_term(symmetric: NDArray) -> tuple[int, int] | None:
    """The entry most to blame if a symmetric matrix is not positive semi-definite, else None."""
    if not symmetric.any():
        return None
    # A unit diagonal makes the test blind to the variables' units.
    size = np.sqrt(np.abs(symmetric.diagonal()))
    size[size == 0] = 1e-8 * np.sqrt(np.abs(symmetric).max())
    scaled = symmetric / np.outer(size, size)
    values, vectors = np.linalg.eigh(scaled)
    if values[0] >= -1e-9:
        return None
    blame = scaled * np.outer(vectors[:, 0], vectors[:, 0])
    i, j = divmod(int(blame.argmin()), len(blame))
    return i, j


def flatten(array: xr.DataArray, like: xr.DataArray) -> NDArray:
    """The values in the order of `like`, with any further dimension last."""
    sizes = {**like.sizes, **array.sizes}
    return array.variable.set_dims(sizes).transpose(*sizes).values.ravel()


def check_finite(values: NDArray, what: str) -> None:
    """Refuse NaN and infinity, naming the place."""
    if not np.isfinite(values).all():
        raise ValueError(f"A number in {what} is NaN or infinite. Replace it, or mask its entry.")
