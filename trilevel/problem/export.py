"""Turn a `Formulation` into a linopy model to look at, or into matrices for a solver."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray
from scipy import sparse

from trilevel.mip.arrays import write_linear
from trilevel.mip.complementarity import ComplementarityModel
from trilevel.mip.solvers import Matrices
from trilevel.problem.algebra import Formulation, Linear, stack


def to_linopy(f: Formulation) -> ComplementarityModel:
    """A model in which each vector and each equation has its name."""
    model, labels = ComplementarityModel(), np.full(len(f.lower), -1)  # a label for each column
    dims: dict[tuple, str] = {}

    def index(name: str, entries: NDArray) -> pd.Index:
        """Vectors with the same entries share a dimension, named after the first of them."""
        return pd.Index(entries, name=dims.setdefault(tuple(entries), f"{name} entry"))

    def gather(columns: NDArray, along: pd.Index) -> Variable:
        """Existing variables, arranged as one."""
        parts = {"labels": labels, "lower": f.lower, "upper": f.upper}
        data = {key: (along.name, values[columns]) for key, values in parts.items()}
        return Variable(xr.Dataset(data, {along.name: along}), model, str(along.name))

    def expression(vector: Linear, like: xr.DataArray) -> LinearExpression:
        terms = vector.coefficients.tocoo()
        terms.eliminate_zeros()
        shape = (len(vector), labels.max() + 1)
        matrix = sparse.csr_array((terms.data, (terms.row, labels[terms.col])), shape)
        return write_linear(model, matrix, like, vector.constant)

    def add_rows(name: str, entries: NDArray, vector: Linear, equal: NDArray) -> None:
        if len(entries):
            signs = xr.DataArray(np.where(equal, "=", ">="), [index(name, entries)])
            model.add_constraints(expression(vector, signs), signs, 0, name=name)

    for name, (block, vector) in f.variables.items():
        integer = f.integer[vector.columns]  # linopy cannot mix the two kinds
        for whole in np.unique(integer).tolist():
            k, label = vector.columns[integer == whole], name + " (integer)" * whole
            along = index(label, block.names[integer == whole])
            variable = model.add_variables(f.lower[k], f.upper[k], [along], label, integer=whole)
            labels[k] = variable.labels.values
    if f.products:
        along = pd.RangeIndex(len(f.products), name="product entry")
        a, b = (gather(factors, along) for factors in np.array(list(f.products)).T)
        labels[list(f.products.values())] = model.add_product(a, b, "product").labels.values
    model.add_objective(expression(f.objective, xr.DataArray(0)))
    for name, (block, vector) in f.constraints.items():
        add_rows(name, block.names, vector, block.free)
    for name, ((names, free), left, right) in f.conditions.items():
        if not free.all():
            variable = gather(left.columns[~free], index(name, names[~free]))
            model.add_complementarity(variable, expression(right[~free], variable.labels), name)
        add_rows(f"{name} (free)", names[free], right[free], free[free])
    return model


def to_matrices(f: Formulation, loose: Collection[int] = ()) -> Matrices:
    """The solver's model: the formulation's columns, and then one for each pair's slack.

    The products in `loose` become plain variables, untied from their factors.
    """
    conditions = list(f.conditions.values())
    paired = np.concatenate([left.columns[~block.free] for block, left, _ in conditions])
    slacks = [right[~block.free] for block, _, right in conditions]
    zeros = [right[block.free] for block, _, right in conditions]
    rows = stack(*slacks, *zeros, *(vector for _, vector in f.constraints.values()))
    equal = np.concatenate([block.free for block, _ in f.constraints.values()])
    equal = np.r_[np.ones(len(rows) - len(equal), bool), equal]

    k, n = len(paired), len(f.lower) + len(paired)
    return Matrices(
        lower=np.r_[f.lower, np.zeros(k)],
        upper=np.r_[f.upper, np.full(k, np.inf)],
        kinds=np.where(np.r_[f.integer, np.zeros(k)], "I", "C"),
        A=sparse.hstack([rows.matrix, -sparse.eye_array(len(rows), k)], format="csr"),
        sense=np.where(equal, "=", ">"),
        b=-rows.constant,
        c=np.r_[f.objective.matrix.toarray()[0], np.zeros(k)],
        Q=sparse.coo_array((n, n)),
        products=[[p, i, j] for (i, j), p in f.products.items() if p not in loose],
        pairs=np.c_[paired, np.arange(n - k, n)].tolist(),
    )


def with_rows(m: Matrices, A: NDArray, b: NDArray) -> Matrices:
    """The model with the rows ``A v >= b`` on its first columns."""
    rows = sparse.csr_array(np.pad(A, ((0, 0), (0, len(m.c) - A.shape[1]))))
    sense = np.r_[m.sense, np.full(len(b), ">")]
    return m._replace(A=sparse.vstack([m.A, rows], format="csr"), sense=sense, b=np.r_[m.b, b])


def with_floor(m: Matrices, floor: float) -> Matrices:
    """Minimise a new last variable instead: the larger of the linear objective and `floor`."""
    wider = m._replace(
        lower=np.r_[m.lower, floor],
        upper=np.r_[m.upper, np.inf],
        kinds=np.r_[m.kinds, ["C"]],
        A=sparse.csr_array((m.A.data, m.A.indices, m.A.indptr), (len(m.b), len(m.c) + 1)),
        c=np.r_[0 * m.c, 1],
    )
    return with_rows(wider, np.r_[-m.c, 1][None], np.zeros(1))


def face(m: Matrices, point: NDArray) -> Matrices:
    """The model with each complementarity settled as it is at `point`."""
    upper = m.upper.copy()
    upper[[min(pair, key=point.__getitem__) for pair in m.pairs]] = 0
    return m._replace(upper=upper, pairs=[])
