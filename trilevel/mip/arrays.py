"""Between linopy's labelled objects and plain arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression
from linopy.constants import TERM_DIM
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

SEMANTICS_LOCK = RLock()
"""linopy's option is shared by all threads, and none may take another's v1 for the user's."""


class MatrixModel(NamedTuple):
    """A model by position: minimise ``c'x + x'Qx/2`` subject to ``A x (sense) b``."""

    lower: NDArray
    upper: NDArray
    kinds: NDArray
    A: csr_array
    sense: NDArray
    b: NDArray
    c: NDArray
    Q: coo_array
    products: NDArray
    """Rows of three columns, of which the first is the product of the others."""
    pairs: NDArray
    """Rows of two columns, of which one must be zero."""

    def objective(self, x: NDArray) -> float:
        """The value of a point."""
        return float(self.c @ x + x @ (self.Q.tocsr() @ x) / 2)


@contextmanager
def v1_semantics() -> Iterator[None]:
    """Within the block, linopy refuses NaN and labels that do not match."""
    with SEMANTICS_LOCK, linopy.options as options:
        options(semantics="v1", warn_on_densify=False)
        yield


def to_matrices(model: Any) -> MatrixModel:
    """A `ComplementarityModel` as one that minimises, in the user's own units."""
    check_plain(model)
    model.check_whole()
    matrices, position = model.matrices, model.variables.label_index.label_to_pos
    # linopy's matrices are scaled, but the products and the user's variables are not.
    n, scaling = len(matrices.vlabels), matrices.var_scaling
    weight = (1 if model.objective.sense == "min" else -1) / model.objective.scaling
    A = csr_array((0, n) if matrices.A is None else matrices.A)
    Q = csr_array((n, n) if matrices.Q is None else matrices.Q)
    return MatrixModel(
        lower=matrices.lb / scaling,
        upper=matrices.ub / scaling,
        kinds=matrices.vtypes,
        A=csr_array(A * scaling),
        sense=matrices.sense,
        b=matrices.b,
        c=weight * matrices.c * scaling,
        Q=coo_array(weight * Q * scaling * scaling[:, None]),
        products=position[np.vstack([np.zeros((0, 3), int), *model.products.values()])],
        pairs=position[np.vstack([np.zeros((0, 2), int), *model.pairs.values()])],
    )


def by_label(values: NDArray, labels: NDArray, like: Any, *first: str) -> xr.DataArray:
    """Values with these labels on their last axis, arranged as a variable or a constraint is."""
    size = max(labels.max(initial=0), like.labels.values.max(initial=0)) + 2
    table = np.full((*values.shape[:-1], size), np.nan)  # a masked entry has the label −1
    table[..., labels[labels >= 0]] = values[..., labels >= 0] + 0.0  # adding 0 turns −0 into 0
    coords = {dim: like.labels.get_index(dim) for dim in like.labels.dims}
    return xr.DataArray(table[..., like.labels.values], coords, (*first, *coords), like.name)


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


def check_plain(model: linopy.Model) -> None:
    """Refuse those parts of a linopy model that its matrices leave out."""
    for name, variable in model.variables.items():
        if variable.attrs.get("semi_continuous") or variable.attrs.get("sos_type"):
            raise ValueError(
                f"The variable {name!r} is semi-continuous or in a special ordered set, which "
                "trilevel cannot hold. Use plain bounds and constraints."
            )
    if indicators := list(model.indicator_constraints):
        raise ValueError(f"{indicators[0]!r} is an indicator constraint. Use plain constraints.")
