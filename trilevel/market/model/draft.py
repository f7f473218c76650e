"""The linopy model while it is being written, and the few tools that its features share."""

from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray

from trilevel.market.parameters import Market


class Draft:
    """A model, and the lists to which each feature adds its part.

    Features work along `unit`, which lists only the (firm, source, node) that can produce.
    """

    output: LinearExpression
    """(unit, time): production."""
    capacity: Any
    """(unit,): numbers, or an expression where firms can invest."""
    consumption: Variable
    market_power: tuple[Variable, xr.DataArray]
    """A variable s and a slope p: the firms act as if ½ p s² were a cost."""

    def __init__(self, market: Market, tax: float) -> None:
        self.market, self.case, self.tax, self.model = market, market.case, tax, linopy.Model()
        self.coords = {str(dim): self.case.get_index(dim) for dim in self.case.dims}
        self.coords["unit"] = xr.Variable("unit", np.arange(len(market.firm))).to_index()
        self.coords["market"] = self.coords["node"][market.hubs].rename("market")
        self.weight = self.timed(market.weight)
        self.costs: list[Any] = []
        """Terms of the objective."""
        self.supplies: list[tuple[LinearExpression, NDArray, NDArray]] = []
        """MW that firms give to the grid: an expression (item, time), each item's firm and node."""
        self.reports: dict[str, tuple[dict[str, float], str]] = {}
        """What else results show: a sum of named variables, each with its factor; and its units."""

    def array(self, values: Any, *dims: str) -> xr.DataArray:
        """Label an array, or repeat it along these dimensions."""
        coords = xr.Coordinates({dim: self.coords[dim] for dim in dims})
        return xr.DataArray(np.broadcast_to(values, [*coords.sizes.values()]), coords, dims)

    def timed(self, values: Any, *dims: str) -> xr.DataArray:
        """The same where the first axis is the step, which ends up last, as day and hour."""
        sizes, time = [len(self.coords[dim]) for dim in dims], self.market.time
        values = np.moveaxis(np.broadcast_to(values, (len(self.market.weight), *sizes)), 0, -1)
        return self.array(values.reshape(*sizes, *time.values()), *dims, *time)

    def of_units(self, name: str, blank: float = np.nan) -> xr.DataArray:
        """A variable of the case's units, with `blank` where it is not given."""
        values = self.market.of_units(name, blank)
        return (self.timed if values.ndim > 1 else self.array)(values, "unit")

    def add_variables(self, name: str, lower: Any, upper: Any, **attrs: str) -> Variable:
        """Add a variable, shaped like `upper`. Where there is nothing to decide, it is fixed at 0.

        A mask would do as well, but sums of masked terms differ between linopy's two semantics.
        `says` and `limit` word its events: see `KKTSystem.describe`.
        """
        variable = self.model.add_variables(lower, upper, coords=upper.coords, name=name)
        variable.attrs.update(attrs)
        return variable

    def add_for_units(
        self, name: str, lower: Any, upper: xr.DataArray, **attrs: str
    ) -> LinearExpression:
        """Add a variable on (firm, source, node) as users know it, and return it along `unit`."""
        dims = ("firm", "source", "node", *upper.dims[1:])
        coords = xr.Coordinates({dim: self.coords[str(dim)] for dim in dims})
        bounds = np.zeros((2, *coords.sizes.values()))
        bounds[0][self.market.units], bounds[1][self.market.units] = lower, upper
        low, high = (xr.DataArray(bound, coords, dims) for bound in bounds)
        labels = self.add_variables(name, low, high, **attrs).labels.values[self.market.units]
        return self.expression(np.ones((*labels.shape, 1)), labels[..., None], upper.dims)

    def add_rows(self, name: str, rows: Any, where: Any = None, **attrs: str) -> None:
        """Add constraints wherever `where` is true."""
        if where is not None:
            where = where.broadcast_like(rows.rhs).transpose(*rows.rhs.dims)
        says = {"says": "{unit}"} if "unit" in rows.rhs.dims else {}
        self.model.add_constraints(rows, name=name, mask=where).attrs.update(says | attrs)

    def add_cost(self, terms: Any, linear: Any = 0.0, quadratic: Any = None) -> None:
        """Add linear × x + ½ quadratic × x² to the objective, for a variable x."""
        shape = terms.labels if isinstance(terms, Variable) else terms.const
        labels = _terms(terms)[1].ravel()
        for coefficient, other, factor in ((linear, -1, 1.0), (quadratic, labels, 0.5)):
            if coefficient is not None:
                values = factor * xr.DataArray(coefficient).variable.set_dims(shape.sizes).values
                values, used = values.ravel(), values.ravel() != 0
                pairs = np.array(np.broadcast_arrays(labels, other))[:, used]
                data = {"coeffs": ("_term", values[used]), "vars": (("_factor", "_term"), pairs)}
                self.costs.append(linopy.QuadraticExpression(xr.Dataset(data), self.model))

    def total(self, *parts: tuple[Any, NDArray, float], by: tuple[str, ...]) -> LinearExpression:
        """Add up expressions (item, time) into groups: linopy's `groupby`, but many times faster.

        Each part is an expression, each item's flat position among the dimensions `by`, and a sign.
        """
        steps, sizes = len(self.market.weight), [len(self.coords[dim]) for dim in by]
        terms = [(*_terms(x), at, sign) for x, at, sign in parts]

        def by_term(values: NDArray) -> NDArray:
            return np.moveaxis(values, -1, 1).reshape(-1, steps)

        group = np.concatenate([np.repeat(at, x.shape[-1]) for x, _, at, _ in terms])
        order = np.argsort(group, kind="stable")
        slot = np.empty_like(order)  # each term's place within its group
        slot[order] = np.arange(len(order)) - group[order].searchsorted(group[order])
        shape: tuple = (np.prod(sizes), steps, slot.max(initial=0) + 1)
        coeffs, labels = np.zeros(shape), np.full(shape, -1)
        coeffs[group, :, slot] = np.vstack([sign * by_term(x) for x, _, _, sign in terms])
        labels[group, :, slot] = np.vstack([by_term(x) for _, x, _, _ in terms])
        shape, dims = (*sizes, *self.market.time.values(), shape[-1]), (*by, *self.market.time)
        return self.expression(coeffs.reshape(shape), labels.reshape(shape), dims)

    def expression(self, coeffs: NDArray, labels: NDArray, dims: Any) -> LinearExpression:
        """An expression from the coefficients and labels of its terms, which are the last axis."""
        data = {"coeffs": ((*dims, "_term"), coeffs), "vars": ((*dims, "_term"), labels)}
        return LinearExpression(xr.Dataset(data, {x: self.coords[x] for x in dims}), self.model)


def _terms(x: Variable | LinearExpression) -> tuple[NDArray, NDArray]:
    """The coefficients and the labels, with the terms on the last axis."""
    if isinstance(x, Variable):
        return np.ones((*x.shape, 1)), x.labels.values[..., None]
    return x.coeffs.values, x.vars.values
