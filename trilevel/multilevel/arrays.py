"""From linopy's labelled objects to sparse matrices, and back.

A matrix here has one column for each variable label of the model, masked or not.
"""

from itertools import product
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, QuadraticExpression, Variable
from linopy.constants import FACTOR_DIM, TERM_DIM
from numpy.typing import NDArray
from scipy.sparse import csr_array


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
    width = max(
        (v.labels.values.max(initial=-1) + 1 for _, v in model.variables.items()), default=0
    )
    columns = Columns(
        np.full(width, "", "O"), np.zeros(width), np.zeros(width), np.zeros(width, bool)
    )
    for name, variable in model.variables.items():
        if variable.attrs.get("semi_continuous") or variable.attrs.get("sos_type"):
            raise ValueError(
                f"The variable {name!r} is semi-continuous or in a special ordered set, which "
                "cannot be reformulated. Use plain bounds and constraints."
            )
        labels = variable.labels.values.ravel()
        present = labels >= 0
        columns.names[labels[present]] = entry_names(name, variable.labels)[present]
        columns.lower[labels[present]] = flatten(variable.lower, variable.labels)[present]
        columns.upper[labels[present]] = flatten(variable.upper, variable.labels)[present]
        columns.integer[labels[present]] = variable.attrs["integer"] or variable.attrs["binary"]
    for name in columns.names[~((columns.lower < np.inf) & (columns.upper > -np.inf))]:
        raise ValueError(f"A bound of {name} is NaN or impossible. Give a number, or mask it.")
    return columns


def read_linear(source: Any, like: xr.DataArray, width: int, what: str) -> csr_array:
    """The coefficients of an expression or a constraint: a row for each entry of `like`."""
    shape = (like.size, source.vars.sizes[TERM_DIM])
    labels, values = (flatten(a, like).reshape(shape) for a in (source.vars, source.coeffs))
    rows, terms = np.nonzero((labels >= 0) & (like.values.reshape(-1, 1) >= 0))
    check_finite(values[rows, terms], what)
    return csr_array((values[rows, terms], (rows, labels[rows, terms])), (like.size, width))


def read_constraint(
    constraint: Any, columns: Columns
) -> tuple[csr_array, NDArray, NDArray, NDArray]:
    """Return coefficients, signs, right-hand sides, and which rows are in force."""
    labels = constraint.labels
    matrix = read_linear(
        constraint, labels, len(columns.names), f"the constraint {constraint.name!r}"
    )
    signs, limits = flatten(constraint.sign, labels), flatten(constraint.rhs, labels).astype(float)
    no_limit = np.where(signs == "<=", limits == np.inf, (signs == ">=") & (limits == -np.inf))
    # As in linopy, a row goes if all of its variables are masked.
    held = flatten((constraint.vars >= 0).any(TERM_DIM), labels)
    present = (labels.values.ravel() >= 0) & held & ~no_limit
    check_finite(limits[present], f"the constraint {constraint.name!r}")
    return matrix, signs, limits, present


def read_objective(
    expression: Variable | LinearExpression | QuadraticExpression, width: int, what: str
) -> Quadratic:
    """Read an objective, summed over its dimensions as linopy does."""
    if isinstance(expression, Variable):
        expression = expression.to_linexpr()
    labels, values = expression.vars, flatten(expression.coeffs, expression.const)
    if FACTOR_DIM in labels.dims:
        first, second = (flatten(labels.isel({FACTOR_DIM: k}), expression.const) for k in (0, 1))
        first = np.where(
            np.isnan(values) & (second < 0), -1, first
        )  # a product with a masked entry
    else:
        first, second = flatten(labels, expression.const), np.full(values.shape, -1)
    one, two = (first >= 0) & (second < 0), (first >= 0) & (second >= 0)
    check_finite(values[one | two], what)
    half = csr_array((values[two], (first[two], second[two])), (width, width), dtype=float)
    linear = np.bincount(first[one], values[one], minlength=width).astype(float)
    return Quadratic(float(np.nansum(expression.const.values)), linear, half + half.T)


def read_products(expression: QuadraticExpression, like: xr.DataArray) -> tuple[NDArray, ...]:
    """For each term with two factors: its entry of `like`, their labels, and its coefficient."""
    parts = (*(expression.vars.isel({FACTOR_DIM: k}) for k in (0, 1)), expression.coeffs)
    first, second, values = (flatten(part, like).reshape(like.size, -1) for part in parts)
    both = (first >= 0) & (second >= 0)
    return both.nonzero()[0], first[both], second[both], values[both]


def write_linear(
    model: linopy.Model, matrix: csr_array, like: xr.DataArray, constant: NDArray | float = 0
) -> LinearExpression:
    """The expression ``matrix @ variables + constant``, with the labels of `like`."""
    counts = np.diff(matrix.indptr)
    filled = np.arange(counts.max(initial=1)) < counts[:, None]
    labels, values = np.full(filled.shape, -1), np.zeros(filled.shape)
    labels[filled], values[filled] = matrix.indices, matrix.data
    # linopy drops a row without variables, even 0 = 1, so give it a term with a zero coefficient.
    labels[counts == 0, 0] = model.variables.label_index.vlabels[0]
    dims, shape = (*like.dims, TERM_DIM), (*like.shape, filled.shape[1])
    data = {
        "vars": (dims, labels.reshape(shape)),
        "coeffs": (dims, values.reshape(shape)),
        "const": (like.dims, (np.zeros(like.size) + constant).reshape(like.shape)),
    }
    return LinearExpression(xr.Dataset(data, like.coords), model)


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
