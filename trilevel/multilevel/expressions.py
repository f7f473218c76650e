"""linopy's variables and expressions, with arithmetic that is right or refuses.

linopy pairs entries by position, reads NaN as 0, and puts 1 for an absent factor. No later check
can see that, so a `Problem` hands out these subclasses. They also multiply any two linear
expressions, and compare quadratic ones.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, QuadraticExpression, Variable
from linopy.alignment import broadcast_to_coords
from linopy.constants import FACTOR_DIM, TERM_DIM
from linopy.semantics import legacy_warnings_muted
from numpy.typing import NDArray

from trilevel.multilevel.arrays import flatten

Expression = Variable | LinearExpression | QuadraticExpression
Numbers = float | np.floating | np.ndarray | list | xr.DataArray | pd.Series | pd.DataFrame


class QuadraticConstraint(NamedTuple):
    """A constraint that linopy cannot hold: its linear part, and its whole left-hand side."""

    linear: Any
    expression: QuadraticExpression


class CheckedVariable(Variable):
    """A variable whose arithmetic goes through `CheckedLinear`."""

    __slots__ = ()

    def to_linexpr(self, coefficient: Any = 1, **_: Any) -> Any:
        plain = _checked(super().to_linexpr(_warn_absence=False))
        return plain if isinstance(coefficient, int) and coefficient == 1 else plain * coefficient

    def __div__(self, other: Any) -> Any:
        return self.to_linexpr() / other


class _Arithmetic:
    """What linear and quadratic expressions share. linopy's other operators call these."""

    __slots__ = ()

    @legacy_warnings_muted()
    def __add__(self: Any, other: Any) -> Any:
        return _checked(super().__add__(_operand(self, other, outer=True)))  # type: ignore[misc]

    @legacy_warnings_muted()
    def __mul__(self: Any, other: Any) -> Any:
        other = _operand(self, other)
        if isinstance(self, LinearExpression) and isinstance(other, LinearExpression):
            return _multiply(self, other)
        return _checked(super().__mul__(other))  # type: ignore[misc]

    @legacy_warnings_muted()
    def __div__(self: Any, other: Any) -> Any:
        return super().__div__(_operand(self, other))  # type: ignore[misc]

    def groupby(self, *args: Any, **kwargs: Any) -> Any:
        return _with_checked_sum(super().groupby(*args, **kwargs))  # type: ignore[misc]

    def rolling(self, *args: Any, **kwargs: Any) -> Any:
        return _with_checked_sum(super().rolling(*args, **kwargs))  # type: ignore[misc]


class CheckedLinear(_Arithmetic, LinearExpression):
    """A linear expression of a `Problem`."""

    @legacy_warnings_muted()
    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if isinstance(rhs, QuadraticExpression):
            return (self - rhs).to_constraint(sign, 0)
        if join is None:  # a NaN limit may yet be masked, so add_constraints looks at those
            rhs = _operand(self, rhs, outer=True, allow_nan=True)
        return super().to_constraint(sign, rhs, join)


class CheckedQuadratic(_Arithmetic, QuadraticExpression):
    """A quadratic expression of a `Problem`."""

    @classmethod
    def _sum(cls, expr: Any, dim: Any = None) -> xr.Dataset:
        return QuadraticExpression._sum(expr, dim)  # which asks for its class by identity

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if isinstance(rhs, Expression):
            return self.sub(rhs, join=join).to_constraint(sign, 0)
        alone = self.vars.min(FACTOR_DIM) < 0
        data = self.data.assign(vars=self.vars.max(FACTOR_DIM), coeffs=self.coeffs.where(alone, 0))
        linear = CheckedLinear(data, self.model).to_constraint(sign, rhs, join)
        return QuadraticConstraint(linear, self)


def _checked(result: Any) -> Any:
    kinds: dict = {LinearExpression: CheckedLinear, QuadraticExpression: CheckedQuadratic}
    return kinds[type(result)](result.data, result.model) if type(result) in kinds else result


def _with_checked_sum(groups: Any) -> Any:
    plain = groups.sum
    groups.sum = lambda *args, **kwargs: _checked(plain(*args, **kwargs))
    return groups


def _operand(own: Any, other: Any, outer: bool = False, allow_nan: bool = False) -> Any:
    """`other`, with its labels in the order of `own`. With `outer`, an expression may lack some."""
    if isinstance(other, Variable):
        other = other.to_linexpr()
    elif isinstance(other, Numbers):
        other = broadcast_to_coords(other, coords=own.coords, strict=False)
    elif not isinstance(other, Expression):
        return other
    numbers = isinstance(other, xr.DataArray)
    if not numbers and other.model is not own.model:
        raise ValueError("These variables are of another problem or model, so they do not mix.")
    for dim in set(own.indexes).intersection(own.coord_dims, other.indexes):
        mine, theirs = own.indexes[dim], other.indexes[dim]
        if mine.equals(theirs):
            continue
        if mine.isin(theirs).all() and (numbers or theirs.isin(mine).all()):
            other = other.sel({dim: mine.values})
        elif numbers or not outer or len(mine) == len(theirs):
            raise ValueError(
                f"Along {dim!r}, only one operand has the labels "
                f"{list(mine.symmetric_difference(theirs, sort=False)[:5])}. Give both the same "
                "labels with sel, reindex or assign_coords. To reach a neighbour, use shift."
            )
    if numbers and not allow_nan and other.isnull().any():
        present = (own.vars >= 0).any(set(own.vars.dims) - set(own.coord_dims))
        if (other.isnull() & present).any():
            raise ValueError(
                "A number that meets a variable is NaN. Replace it with fillna, or mask the entry."
            )
    return other


def _multiply(a: LinearExpression, b: LinearExpression) -> QuadraticExpression:
    """The product, term by term. An absent factor is zero."""
    like = a.const.fillna(0) * b.const.fillna(0)
    (i, left), (j, right) = _terms(a, like), _terms(b, like)
    values = (left[:, :, None] * right[:, None]).reshape(like.size, -1)
    i, j = (k.reshape(values.shape) for k in np.broadcast_arrays(i[:, :, None], j[:, None]))
    factors = np.where(values != 0, [np.maximum(i, j), np.minimum(i, j)], -1)
    used = (factors[0] >= 0).any(axis=0)
    used[0] = True  # linopy needs a term
    shape = (*like.shape, used.sum())
    data = {
        "vars": ((FACTOR_DIM, *like.dims, TERM_DIM), factors[..., used].reshape(2, *shape)),
        "coeffs": ((*like.dims, TERM_DIM), values[:, used].reshape(shape)),
        "const": like,
    }
    return CheckedQuadratic(xr.Dataset(data), a.model)


def _terms(expression: LinearExpression, like: xr.DataArray) -> tuple[NDArray, NDArray]:
    """Labels and coefficients, with a row for each entry. The constant is last, with label −1."""
    parts = (expression.vars, expression.coeffs, expression.const.fillna(0))
    labels, values, constant = (flatten(part, like).reshape(like.size, -1) for part in parts)
    return np.c_[labels, np.full(like.size, -1)], np.c_[np.where(labels < 0, 0, values), constant]
