"""A linopy model that also holds complementarity conditions and products of variables."""

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray

from trilevel.mip import solvers

Term = Variable | LinearExpression


class ComplementarityModel(linopy.Model):
    """A linopy model with the two non-convex parts that the reformulations need.

    Variables, linear constraints and the objective are added as in linopy. Products of variables
    and complementarity conditions are kept beside them, and `solve` hands all to the solver.

    Examples
    --------
    >>> model = ComplementarityModel()
    >>> x, z = model.add_variables(0, 3, name="x"), model.add_variables(0, name="z")
    >>> slack = model.add_complementarity(z, z - x + 1, "response")
    >>> model.add_objective(z - 0.5 * x, sense="max")
    >>> round(model.solve()["z"].item(), 6)
    2.0
    """

    def __init__(self) -> None:
        super().__init__()
        self.products: dict[str, NDArray] = {}  # rows of labels: product, left, right
        self.pairs: dict[str, NDArray] = {}  # rows of labels: variable, slack
        self._helpers: set[str] = set()  # slacks, products, and the equalities that define them

    def add_product(
        self, a: Term, b: Term, name: str, mask: xr.DataArray | None = None
    ) -> Variable:
        """Return a new variable that equals ``a * b``, broadcast over the labels of both.

        The product is masked wherever a factor is, or `mask` is false.
        """
        a, b = self._as_variable(a, f"{name} (left)"), self._as_variable(b, f"{name} (right)")
        wanted = xr.DataArray(True) if mask is None else mask
        left, right, wanted = xr.broadcast(*xr.align(a.labels, b.labels, wanted, join="exact"))
        product = self._add_helper(name, (left >= 0) & (right >= 0) & wanted)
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
        return self._define(name, expression, expression.const.notnull(), name)

    def sizes(self) -> dict[str, int]:
        """Count the model as the paper's Table 1 does, without slacks and other helpers.

        A condition or an equality is quadratic if a product appears in it.
        """
        products = [label for rows in self.products.values() for label in rows[:, 0]]
        sizes = dict.fromkeys(
            ["linear_sos1", "quadratic_sos1", "linear_equalities", "quadratic_equalities"], 0
        )
        for name, rows in self.constraints.items():
            if name not in self._helpers:
                kind = "sos1" if name in self.pairs else "equalities"
                counted = (rows.labels >= 0) & (rows.sign == "=")
                quadratic = (rows.vars.isin(products) & (rows.coeffs != 0)).any(rows.term_dim)
                sizes[f"linear_{kind}"] += int((counted & ~quadratic).sum())
                sizes[f"quadratic_{kind}"] += int((counted & quadratic).sum())
        own = (variable for name, variable in self.variables.items() if name not in self._helpers)
        return {"variables": sum(int((v.labels.values >= 0).sum()) for v in own), **sizes}

    def solve(  # type: ignore[override]
        self, solver: str = "scip", time_limit: float | None = None
    ) -> xr.Dataset:
        """Solve to global optimality with "scip" or "gurobi", for at most `time_limit` seconds.

        The result holds the best point's variables, if there is one. Its attributes are the
        ``status``, that point's ``objective``, and the proven ``bound``.
        """
        found = solvers.solve(self, solver, time_limit)
        own = [x for name, x in (found.values or {}).items() if name not in self._helpers]
        report = {"status": found.status, "objective": found.objective, "bound": found.bound}
        return xr.merge(own, join="outer", compat="no_conflicts").assign_attrs(report)

    def _add_helper(self, name: str, present: xr.DataArray, lower: float = -np.inf) -> Variable:
        self._helpers.add(name)
        coords = [present.get_index(dim) for dim in present.dims]
        return self.add_variables(lower, coords=coords, name=name, mask=present)

    def _define(
        self, name: str, expression: Term, present: xr.DataArray, row: str, lower: float = -np.inf
    ) -> Variable:
        """A helper variable that equals `expression` where `present`."""
        helper = self._add_helper(name, present, lower)
        self.add_constraints(expression.fillna(0) == helper.fillna(0), name=row, mask=present)
        return helper

    def _as_variable(self, factor: Term, name: str) -> Variable:
        return factor if isinstance(factor, Variable) else self.add_shorthand(factor, name)


def _rows(first: xr.DataArray, *others: xr.DataArray) -> NDArray:
    """One row of labels for each entry at which `first` is not masked."""
    columns = [labels.transpose(*first.dims).values.ravel() for labels in (first, *others)]
    return np.column_stack(columns)[columns[0] >= 0]
