"""A linopy model that also holds complementarity conditions and products of variables."""

from copy import deepcopy
from typing import Any, Self

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray

from trilevel.mip import solvers
from trilevel.mip.arrays import v1_semantics

Term = Variable | LinearExpression


class ComplementarityModel(linopy.Model):
    """A linopy model with the two non-convex parts that the reformulations need.

    Variables, linear constraints and the objective are added as in linopy. Products of variables
    and complementarity conditions are kept beside them, and `solve` hands all to the solver.
    A copy has them too, and `remove_constraints` takes a condition out by its name. linopy's
    writers know neither, so they are refused.

    Examples
    --------
    >>> model = ComplementarityModel()
    >>> x, z = model.add_variables(0, 3, name="x"), model.add_variables(0, name="z")
    >>> slack = model.add_complementarity(z, z - x + 1, "response")
    >>> model.add_objective(z - 0.5 * x, sense="max")
    >>> round(model.solve()["z"].item(), 6)
    2.0
    """

    __slots__ = ()  # all that is ours lies in `parameters`, so that linopy's copy can become one

    def __init__(self) -> None:
        super().__init__()
        self.parameters.attrs = {"products": {}, "pairs": {}, "shorthands": {}}

    @property
    def products(self) -> dict[str, NDArray]:
        """By name, rows of labels: the product and its two factors."""
        return self.parameters.attrs["products"]

    @property
    def pairs(self) -> dict[str, NDArray]:
        """By name, rows of labels: the variable and its slack."""
        return self.parameters.attrs["pairs"]

    @property
    def shorthands(self) -> dict[str, NDArray]:
        """By name, the labels of the variables that stand for expressions."""
        return self.parameters.attrs["shorthands"]

    def add_product(
        self, a: Term, b: Term, name: str, mask: xr.DataArray | None = None
    ) -> Variable:
        """Return a new variable that equals ``a * b``, broadcast over the labels of both.

        The product is masked wherever a factor is, or `mask` is false.
        """
        a, b = self._as_variable(a, f"{name} (left)"), self._as_variable(b, f"{name} (right)")
        wanted = xr.DataArray(True) if mask is None else mask
        left, right, wanted = xr.broadcast(*xr.align(a.labels, b.labels, wanted, join="exact"))
        product = self._add_where(name, (left >= 0) & (right >= 0) & wanted)
        self.products[name] = _rows(product.labels, left, right)
        return product

    def add_complementarity(
        self, variable: Variable, expression: Term, name: str, mask: xr.DataArray | None = None
    ) -> Variable:
        """Require ``0 <= variable ⊥ expression >= 0``, entry by entry, and return the slack.

        The slack equals the expression, and forms a special ordered set (SOS1) with the variable,
        so no big-M is needed. Entries are left out where `variable` is masked or `mask` is false.
        """
        present = variable.labels >= 0
        if mask is not None:
            present = present & mask
        if extra := set(expression.coord_dims).union(present.dims) - set(variable.dims):
            raise ValueError(f"In {name!r}, {variable.name!r} lacks the dimensions {extra}.")
        if ((variable.lower < 0) & present).any():
            raise ValueError(f"In {name!r}, give {variable.name!r} a lower bound of 0.")
        slack = self._define(f"{name} (slack)", expression, present, name, lower=0)
        self.pairs[name] = _rows(slack.labels, variable.labels)[:, ::-1]
        return slack

    def add_shorthand(self, expression: LinearExpression, name: str) -> Variable:
        """Return a new variable that stands for `expression`, to keep the rows using it short."""
        shorthand = self._define(name, expression, expression.const.notnull(), name)
        self.shorthands[name] = _rows(shorthand.labels)
        return shorthand

    def remove_constraints(self, name: str | list[str]) -> None:
        """Remove constraints, or complementarity conditions with their slacks."""
        super().remove_constraints(name)
        for pair in self.pairs.keys() & ([name] if isinstance(name, str) else name):
            del self.pairs[pair]
            self.remove_variables(f"{pair} (slack)")

    def copy(self, include_solution: bool = False, deep: bool = True) -> Self:
        """A copy, with the products and the complementarity conditions."""
        model: Any = super().copy(include_solution, deep)
        model.__class__ = type(self)
        model.parameters.attrs = deepcopy(self.parameters.attrs)
        return model

    def __copy__(self) -> Self:
        return self.copy(deep=False)

    def __deepcopy__(self, memo: dict) -> Self:
        return self.copy()

    def _refuse_export(self, *args: Any, **kwargs: Any) -> Any:
        raise ValueError(
            "linopy would leave out this model's products and complementarity conditions. "
            "Call its own solve, or state a model that has none as a linopy.Model."
        )

    to_file = to_netcdf = to_gurobipy = to_highspy = to_mosek = dualize = _refuse_export

    def check_whole(self) -> None:
        """Refuse a product or a condition that has lost one of its variables, or its row."""
        present = self.variables.label_index.vlabels
        for name, labels in (self.products | self.pairs | self.shorthands).items():
            has_row = name in self.products or name in self.constraints
            if not has_row or not np.isin(labels, present).all():
                raise ValueError(
                    f"A variable or a row that {name!r} needs was removed. Build the model again "
                    "without it. To drop a complementarity condition, pass its name to "
                    "remove_constraints first."
                )

    def sizes(self) -> dict[str, int]:
        """Count the model as the paper's Table 1 does, without slacks and other helpers.

        A condition or an equality is quadratic if a product appears in it.
        """
        products = [label for rows in self.products.values() for label in rows[:, 0]]
        sizes = dict.fromkeys(
            ["linear_sos1", "quadratic_sos1", "linear_equalities", "quadratic_equalities"], 0
        )
        for name, rows in self.constraints.items():
            if name not in self.shorthands:
                kind = "sos1" if name in self.pairs else "equalities"
                counted = (rows.labels >= 0) & (rows.sign == "=")
                quadratic = (rows.vars.isin(products) & (rows.coeffs != 0)).any(rows.term_dim)
                sizes[f"linear_{kind}"] += int((counted & ~quadratic).sum())
                sizes[f"quadratic_{kind}"] += int((counted & quadratic).sum())
        own = (self.variables[name].labels.values for name in self._own_variables())
        return {"variables": sum(int((labels >= 0).sum()) for labels in own), **sizes}

    def solve(  # type: ignore[override]
        self, solver: str = "scip", time_limit: float | None = None
    ) -> xr.Dataset:
        """Solve to global optimality with "scip" or "gurobi", for at most `time_limit` seconds.

        The result holds the best point's variables, if there is one. Its attributes are the
        ``status``, that point's ``objective``, and the proven ``bound``.
        """
        found = solvers.solve(self, solver, time_limit)
        own = [found.values[name] for name in self._own_variables()] if found.values else []
        report = {"status": found.status, "objective": found.objective, "bound": found.bound}
        return xr.merge(own, join="outer", compat="no_conflicts").assign_attrs(report)

    def _own_variables(self) -> list[str]:
        helpers = {*self.products, *self.shorthands, *(f"{name} (slack)" for name in self.pairs)}
        return [name for name in self.variables if name not in helpers]

    def _add_where(self, name: str, present: xr.DataArray, lower: float = -np.inf) -> Variable:
        coords = [present.get_index(dim) for dim in present.dims]
        return self.add_variables(lower, coords=coords, name=name, mask=present)

    @v1_semantics()
    def _define(
        self, name: str, expression: Term, present: xr.DataArray, row: str, lower: float = -np.inf
    ) -> Variable:
        """A helper variable that equals `expression` where `present`."""
        helper = self._add_where(name, present, lower)
        self.add_constraints(expression.fillna(0) == helper.fillna(0), name=row, mask=present)
        return helper

    def _as_variable(self, factor: Term, name: str) -> Variable:
        return factor if isinstance(factor, Variable) else self.add_shorthand(factor, name)


def _rows(first: xr.DataArray, *others: xr.DataArray) -> NDArray:
    """One row of labels for each entry at which `first` is not masked."""
    columns = [labels.transpose(*first.dims).values.ravel() for labels in (first, *others)]
    return np.column_stack(columns)[columns[0] >= 0]
