"""linopy's variables and expressions, with arithmetic that is right or refuses.

By default linopy pairs entries by position and reads NaN as 0, and no later check can see that. So
a `Problem` hands out these subclasses, which do their arithmetic under linopy's v1 semantics. They
also multiply any two linear expressions, which v1 gets wrong for a shifted factor, and compare
quadratic ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Constraint, LinearExpression, Model, QuadraticExpression, Variable
from linopy.alignment import broadcast_to_coords
from linopy.constants import FACTOR_DIM, TERM_DIM
from linopy.expressions import BaseExpression
from linopy.semantics import is_v1
from numpy.typing import NDArray

from trilevel.mip.arrays import SEMANTICS_LOCK, v1_semantics
from trilevel.problem.extract import flatten

Expression = Variable | LinearExpression | QuadraticExpression
Numbers = float | np.floating | np.ndarray | list | xr.DataArray | pd.Series | pd.DataFrame


class QuadraticConstraint(NamedTuple):
    """A constraint that linopy cannot hold: its linear part, and its whole left-hand side."""

    linear: Any
    expression: QuadraticExpression


class CheckedModel(Model):
    """The model that a `Problem`'s levels share."""

    @v1_semantics()
    def linexpr(self, *args: Any) -> Any:
        return _checked(super().linexpr(*args))


class CheckedConstraint(Constraint):
    """A constraint between expressions of a `Problem`."""

    __slots__ = ()


class CheckedVariable(Variable):
    """A variable whose arithmetic goes through `CheckedLinear`."""

    __slots__ = ()

    def to_linexpr(self, coefficient: Any = 1, **_: Any) -> Any:
        with SEMANTICS_LOCK:
            plain = _checked(super().to_linexpr(_warn_absence=False))
        return plain if isinstance(coefficient, int) and coefficient == 1 else plain * coefficient

    def __div__(self, other: Any) -> Any:
        return self.to_linexpr() / other

    def __pow__(self, other: int) -> Any:
        return self.to_linexpr() ** other


class _Arithmetic:
    """What linear and quadratic expressions share. linopy's other operators call these."""

    __slots__ = ()

    # The ways in for numbers that come with a `join`.
    _add_constant = v1_semantics()(BaseExpression._add_constant)
    _multiply_by_constant = v1_semantics()(BaseExpression._multiply_by_constant)
    _divide_by_constant = v1_semantics()(BaseExpression._divide_by_constant)

    def __add__(self: Any, other: Any) -> Any:
        return _apply(_plain(self).__add__, self, other)

    def __mul__(self: Any, other: Any) -> Any:
        if isinstance(self, LinearExpression) and isinstance(other, Variable | LinearExpression):
            return _apply(_multiply, self, other)
        return _apply(_plain(self).__mul__, self, other)

    __rmul__ = __mul__  # which Python then prefers to that of a plain expression on the left

    def __div__(self: Any, other: Any) -> Any:
        return _apply(_plain(self).__div__, self, other)

    def diff(self: Any, dim: str, n: int = 1) -> Any:
        return (self - self.shift({dim: n})).isel({dim: slice(n, None) if n >= 0 else slice(n)})

    def groupby(self, *args: Any, **kwargs: Any) -> Any:
        return _with_checked_sum(super().groupby(*args, **kwargs))  # type: ignore[misc]

    def rolling(self, *args: Any, **kwargs: Any) -> Any:
        return _with_checked_sum(super().rolling(*args, **kwargs))  # type: ignore[misc]


class CheckedLinear(_Arithmetic, LinearExpression):
    """A linear expression of a `Problem`."""

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if isinstance(rhs, QuadraticExpression):
            return (self - rhs).to_constraint(sign, 0)
        if join is not None:
            return self.sub(rhs, join=join).to_constraint(sign, 0)
        return _apply(lambda a, b: LinearExpression.to_constraint(a, sign, b), self, rhs)

    def __pow__(self, other: int) -> Any:
        return self * self if other == 2 else super().__pow__(other)

    def to_quadexpr(self) -> Any:
        return _checked(super().to_quadexpr())

    def simplify(self) -> Any:
        return _checked(super().simplify())


class CheckedQuadratic(_Arithmetic, QuadraticExpression):
    """A quadratic expression of a `Problem`."""

    @classmethod
    def _sum(cls, expr: Any, dim: Any = None) -> xr.Dataset:
        return QuadraticExpression._sum(expr, dim)  # which asks for its class by identity

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if isinstance(rhs, Expression):
            return self.sub(rhs, join=join).to_constraint(sign, 0)
        first, second = (self.vars.isel({FACTOR_DIM: k}) for k in (0, 1))
        data = self.data.assign(vars=first, coeffs=self.coeffs.where(second < 0, 0))
        linear = CheckedLinear(data, self.model).to_constraint(sign, rhs, join)
        return QuadraticConstraint(linear, self)


_CHECKED: dict[type, type] = {
    LinearExpression: CheckedLinear,
    QuadraticExpression: CheckedQuadratic,
    Constraint: CheckedConstraint,
}


def check_origin(expression: Any) -> None:
    """Refuse an expression that linopy has put together by its old rules."""
    if type(expression) in _CHECKED and not is_v1():
        raise ValueError(
            "This expression comes from linopy.merge, which pairs entries by position. "
            "Add its parts with + or sum(), or set linopy.options['semantics'] = 'v1' first."
        )


def _plain(expression: Any) -> Any:
    return LinearExpression if isinstance(expression, LinearExpression) else QuadraticExpression


def _checked(result: Any) -> Any:
    if type(result) not in _CHECKED:
        return result
    return _CHECKED[type(result)](result.data, result.model)


def _apply(operation: Callable, own: Any, other: Any) -> Any:
    """Run an operation under v1. An absent entry is zero, unless the user chose v1 too."""
    with SEMANTICS_LOCK:
        operands = [own, _in_order(own, other)]
        if not is_v1():
            operands = [_absent_as_zero(operand) for operand in operands]
        with v1_semantics():
            return _checked(operation(*operands))


def _absent_as_zero(operand: Any) -> Any:
    if isinstance(operand, BaseExpression) and np.isnan(operand.const.values).any():
        return operand.fillna(0)
    return operand


def _with_checked_sum(groups: Any) -> Any:
    plain = groups.sum
    groups.sum = lambda *args, **kwargs: _checked(plain(*args, **kwargs))
    return groups


def _in_order(own: Any, other: Any) -> Any:
    """`other`, with its labels in the order of `own`. Numbers may have labels to spare."""
    if isinstance(other, Variable):
        other = other.to_linexpr()
    if isinstance(other, Numbers):
        other = broadcast_to_coords(other, coords=own.coords, strict=False)
    elif not isinstance(other, Expression):
        return other
    elif other.model is not own.model:
        raise ValueError("These variables are of another problem or model, so they do not mix.")
    check_origin(other)
    # v1 would refuse z.loc[0] + z.loc[1], for the label that each term still carries.
    if leftover := set(own.coords).intersection(other.coords).difference(other.indexes):
        other = other.drop_vars(leftover)
    for dim in set(own.indexes).intersection(own.coord_dims, other.indexes):
        mine, theirs = own.indexes[dim], other.indexes[dim]
        if mine.equals(theirs):
            continue
        lone = mine.difference(theirs, sort=False)
        if isinstance(other, Expression):
            lone = mine.symmetric_difference(theirs, sort=False)
        if len(lone):
            raise ValueError(
                f"Along {dim!r}, only one operand has the labels {list(lone[:5])}. Give both the "
                "same labels with sel, reindex or assign_coords, or sum each. To reach a "
                "neighbour, use shift or diff."
            )
        other = other.sel({dim: mine.values})
    return other


def _multiply(a: LinearExpression, b: LinearExpression) -> QuadraticExpression:
    """The product, term by term. An absent factor is zero."""
    like = a.const.fillna(0) * b.const.fillna(0)
    (i, left), (j, right) = _terms(a, like), _terms(b, like)
    left, right = left[:, :, None], right[:, None]
    values = (np.where(right == 0, 0, left) * np.where(left == 0, 0, right)).reshape(like.size, -1)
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
