"""Turn a `Formulation` into a linopy model, and solve it."""

from collections.abc import Collection, Iterable
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray
from scipy.sparse import csr_array

from trilevel.multilevel import solvers
from trilevel.multilevel.algebra import Formulation, Linear, stack
from trilevel.multilevel.arrays import write_linear
from trilevel.multilevel.complementarity import ComplementarityModel
from trilevel.multilevel.form import Block


class SingleLevelModel(ComplementarityModel):
    """A linopy model of a formulation.

    Parameters
    ----------
    formulation
        What to state.
    named
        Whether each vector and each equation keeps its name. Without names they are merged,
        which linopy builds several times faster.
    loose
        The columns of products that are to be plain variables, untied from their factors.
    """

    def __init__(self, formulation: Formulation, named: bool, loose: Collection[int] = ()) -> None:
        super().__init__()
        self.formulation = f = formulation
        self.labels = np.full(len(f.lower), -1)  # linopy's label for each column
        self._dims: dict[tuple, str] = {}
        variables, conditions, constraints = (
            parts if named or not parts else {name: _merge(parts.values())}
            for name, parts in (
                ("v", f.variables),
                ("pairs", f.conditions),
                ("rows", f.constraints),
            )
        )
        for name, (block, vector) in variables.items():
            self._add_columns(name, block.names, vector.columns)
        self._add_products(loose)
        self.add_objective(self._expression(f.objective, xr.DataArray(0)))
        for name, (block, vector) in constraints.items():
            self._add_rows(name, block.names, vector, np.where(block.free, "=", ">="))
        for name, ((names, free), left, right) in conditions.items():
            if not free.all():
                variable = self._gather(left.columns[~free], self._index(name, names[~free]))
                expression = self._expression(right[~free], variable.labels)
                self.add_complementarity(variable, expression, name)
            self._add_rows(f"{name} (free)", names[free], right[free], np.full(free.sum(), "="))

    def solve(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: linopy's own solve would leave out the complementarity and the products."""
        raise TypeError("This model is more than linopy can solve. Call solve on its Problem.")

    def run(self, solver: str, time_limit: float | None) -> tuple[solvers.Solution, NDArray | None]:
        """Solve, and return the best point too, in the columns of the formulation."""
        solution = solvers.solve(self, solver, time_limit)
        if solution.values is None:
            return solution, None
        by_label = np.zeros(self.variables.label_index.vlabels.max() + 2)
        for name, variable in self.variables.items():
            by_label[variable.labels.values] = solution.values[name].values
        return solution, by_label[self.labels]

    def _add_columns(self, name: str, names: NDArray, columns: NDArray) -> None:
        f = self.formulation
        for integer in np.unique(f.integer[columns]):  # linopy cannot mix the two kinds
            part, label = f.integer[columns] == integer, f"{name} (integer)" if integer else name
            lower, upper = f.lower[columns[part]], f.upper[columns[part]]
            index = self._index(label, names[part])
            variable = self.add_variables(lower, upper, [index], label, integer=bool(integer))
            self.labels[columns[part]] = variable.labels.values

    def _add_products(self, loose: Collection[int]) -> None:
        f = self.formulation
        parts: tuple[tuple, ...] = (*f.conditions.values(), *f.constraints.values())
        used = stack(f.objective, *(part[-1] for part in parts)).columns
        table = np.array([(*factors, k) for factors, k in f.products.items()], int).reshape(-1, 3)
        table = table[np.isin(table[:, 2], used)]
        untied = np.isin(table[:, 2], list(loose))
        self._add_columns("loose products", table[untied, 2], table[untied, 2])
        if not untied.all():
            left, right, columns = table[~untied].T
            index = pd.RangeIndex(len(columns), name="product entry")
            a, b = self._gather(left, index), self._gather(right, index)
            self.labels[columns] = self.add_product(a, b, "product").labels.values

    def _add_rows(self, name: str, names: NDArray, vector: Linear, signs: NDArray) -> None:
        if len(names):
            like = xr.DataArray(signs, [self._index(name, names)])
            self.add_constraints(self._expression(vector, like), like, 0, name=name)

    def _expression(self, vector: Linear, like: xr.DataArray) -> LinearExpression:
        terms = vector.coefficients.tocoo()
        terms.eliminate_zeros()
        shape = (len(vector), self.labels.max() + 1)
        matrix = csr_array((terms.data, (terms.row, self.labels[terms.col])), shape)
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


def _merge(parts: Iterable[tuple]) -> tuple:
    blocks, *vectors = zip(*parts, strict=True)
    free = np.concatenate([block.free for block in blocks])
    return Block(np.arange(len(free)), free), *(stack(*column) for column in vectors)
