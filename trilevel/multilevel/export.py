"""Turn a `Formulation` into a linopy model to look at, or into matrices for a solver."""

from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray
from scipy import sparse

from trilevel.multilevel.algebra import Formulation, Linear, stack
from trilevel.multilevel.arrays import write_linear
from trilevel.multilevel.complementarity import ComplementarityModel
from trilevel.multilevel.solvers import Matrices


class SingleLevelModel(ComplementarityModel):
    """A linopy model of a formulation, in which each vector and each equation has its name."""

    def __init__(self, formulation: Formulation) -> None:
        super().__init__()
        self.formulation = f = formulation
        self.labels = np.full(len(f.lower), -1)  # linopy's label for each column
        self._dims: dict[tuple, str] = {}
        for name, (block, vector) in f.variables.items():
            self._add_columns(name, block.names, vector.columns)
        self._add_products()
        self.add_objective(self._expression(f.objective, xr.DataArray(0)))
        for name, (block, vector) in f.constraints.items():
            self._add_rows(name, block.names, vector, np.where(block.free, "=", ">="))
        for name, ((names, free), left, right) in f.conditions.items():
            if not free.all():
                variable = self._gather(left.columns[~free], self._index(name, names[~free]))
                expression = self._expression(right[~free], variable.labels)
                self.add_complementarity(variable, expression, name)
            self._add_rows(f"{name} (free)", names[free], right[free], np.full(free.sum(), "="))

    def solve(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: linopy's own solve would leave out the complementarity and the products."""
        raise TypeError("This model is more than linopy can solve. Call solve on its Problem.")

    def _add_columns(self, name: str, names: NDArray, columns: NDArray) -> None:
        f = self.formulation
        for integer in np.unique(f.integer[columns]):  # linopy cannot mix the two kinds
            part, label = f.integer[columns] == integer, f"{name} (integer)" if integer else name
            lower, upper = f.lower[columns[part]], f.upper[columns[part]]
            index = self._index(label, names[part])
            variable = self.add_variables(lower, upper, [index], label, integer=bool(integer))
            self.labels[columns[part]] = variable.labels.values

    def _add_products(self) -> None:
        if products := self.formulation.products:
            index = pd.RangeIndex(len(products), name="product entry")
            a, b = (self._gather(factors, index) for factors in np.array(list(products)).T)
            self.labels[list(products.values())] = self.add_product(a, b, "product").labels.values

    def _add_rows(self, name: str, names: NDArray, vector: Linear, signs: NDArray) -> None:
        if len(names):
            like = xr.DataArray(signs, [self._index(name, names)])
            self.add_constraints(self._expression(vector, like), like, 0, name=name)

    def _expression(self, vector: Linear, like: xr.DataArray) -> LinearExpression:
        terms = vector.coefficients.tocoo()
        terms.eliminate_zeros()
        shape = (len(vector), self.labels.max() + 1)
        matrix = sparse.csr_array((terms.data, (terms.row, self.labels[terms.col])), shape)
        return write_linear(self, matrix, like, vector.constant)

    def _gather(self, columns: NDArray, index: pd.Index) -> Variable:
        """Existing variables, arranged as one."""
        f = self.formulation
        parts = {"labels": self.labels, "lower": f.lower, "upper": f.upper}
        data = {key: (index.name, values[columns]) for key, values in parts.items()}
        return Variable(xr.Dataset(data, {index.name: index}), self, str(index.name))

    def _index(self, name: str, names: NDArray) -> pd.Index:
        """Vectors with the same entries share a dimension, named after the first of them."""
        return pd.Index(names, name=self._dims.setdefault(tuple(names), f"{name} entry"))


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
