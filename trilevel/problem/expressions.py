"""linopy's variables and expressions, with arithmetic that is right or refuses.

linopy pairs entries by position, reads NaN as 0, and puts 1 for an absent factor. No later check
can see that, so a `Problem` hands out these subclasses. They also multiply any two linear
expressions, and compare quadratic ones.

A NaN that meets a variable leaves an infinite coefficient. That survives linopy's arithmetic, and
is refused wherever it reaches an objective or a row that is not masked.
"""

import inspect
import warnings
from collections.abc import Callable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, QuadraticExpression, Variable
from linopy.alignment import broadcast_to_coords
from linopy.constants import FACTOR_DIM, TERM_DIM
from linopy.semantics import legacy_warnings_muted
from numpy.typing import NDArray

from trilevel.mip.arrays import flatten

Expression = Variable | LinearExpression | QuadraticExpression
Numbers = float | np.floating | np.ndarray | list | xr.DataArray | pd.Series | pd.DataFrame
RELABEL = (
    "Give both the same labels with sel, reindex or assign_coords, or sum each. To reach a "
    "neighbour, use shift."
)


class QuadraticConstraint(NamedTuple):
    """A constraint that linopy cannot hold: its linear part, and its whole left-hand side."""

    linear: Any
    expression: QuadraticExpression


class CheckedVariable(Variable):
    """A variable whose arithmetic goes through `CheckedLinear`."""

    __slots__ = ()

    def to_linexpr(self, coefficient: Any = 1, **_: Any) -> Any:
        data = super().to_linexpr(_warn_absence=False).data
        # An expression from linopy.merge multiplies by an absent entry's coefficient, so make it 0.
        data["coeffs"].values = data["coeffs"].values * (data["vars"].values >= 0)
        plain = CheckedLinear(data, self.model)
        return plain if isinstance(coefficient, int) and coefficient == 1 else plain * coefficient

    def __div__(self, other: Any) -> Any:
        return self.to_linexpr() / other


class _Arithmetic:
    """What linear and quadratic expressions share. linopy's other operators call these."""

    __slots__ = ()

    def __add__(self: Any, other: Any) -> Any:
        return _apply(super().__add__, _operand(self, other, is_sum=True))  # type: ignore[misc]

    def __mul__(self: Any, other: Any) -> Any:
        other = _operand(self, other)
        if isinstance(self, LinearExpression) and isinstance(other, LinearExpression):
            return _multiply(self, other)
        return _apply(super().__mul__, other)  # type: ignore[misc]

    __rmul__ = __mul__  # which Python then prefers to that of a plain expression on the left

    def __div__(self: Any, other: Any) -> Any:
        return _apply(super().__div__, _operand(self, other))  # type: ignore[misc]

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
            rhs = _operand(self, rhs, is_sum=True)
        return super().to_constraint(sign, rhs, join)

    def simplify(self) -> Any:
        marked = self.assign(coeffs=self.coeffs.where(self.coeffs != -np.inf, np.inf))
        return _checked(LinearExpression.simplify(marked))  # so that infinities do not cancel


class CheckedQuadratic(_Arithmetic, QuadraticExpression):
    """A quadratic expression of a `Problem`."""

    @classmethod
    def _sum(cls, expr: Any, dim: Any = None) -> xr.Dataset:
        return QuadraticExpression._sum(expr, dim)  # which asks for its class by identity

    def to_constraint(self, sign: Any, rhs: Any, join: Any = None) -> Any:
        if isinstance(rhs, Expression):
            return self.sub(rhs, join=join).to_constraint(sign, 0)
        first, second = (self.vars.isel({FACTOR_DIM: k}) for k in (0, 1))
        kept = (second < 0) | np.isinf(self.coeffs)
        data = self.data.assign(vars=first, coeffs=self.coeffs.where(kept, 0))
        linear = CheckedLinear(data, self.model).to_constraint(sign, rhs, join)
        return QuadraticConstraint(linear, self)


def _checked(result: Any) -> Any:
    kinds: dict = {LinearExpression: CheckedLinear, QuadraticExpression: CheckedQuadratic}
    return kinds[type(result)](result.data, result.model) if type(result) in kinds else result


@legacy_warnings_muted()
def _apply(operation: Callable, other: Any) -> Any:
    result = _checked(operation(other))
    if isinstance(other, xr.DataArray) and other.isnull().any():
        return result.assign(coeffs=result.coeffs.where(other.notnull(), np.inf))
    return result


def _with_checked_sum(groups: Any) -> Any:
    plain = groups.sum
    groups.sum = lambda *args, **kwargs: _checked(plain(*args, **kwargs))
    return groups


def _operand(own: Any, other: Any, is_sum: bool = False) -> Any:
    """`other`, with its labels in the order of `own`. In a sum, an expression may lack some."""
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
        elif numbers or not is_sum or len(mine) == len(theirs):
            lone = list(mine.symmetric_difference(theirs, sort=False)[:5])
            fault = f"Along {dim!r}, only one operand has the labels {lone}"
            if numbers or not is_sum or not _are_slices(own.model, dim, mine, theirs):
                raise ValueError(f"{fault}. {RELABEL}")
            _warn(f"{fault}, so the slices pair by position. {RELABEL}")
            other = other.assign_coords({dim: mine})
    return other


def _warn(message: str) -> None:
    """Warn at the user's line, however many of linopy's operators lie between."""
    modules = (entry.frame.f_globals.get("__name__", "") for entry in inspect.stack(0))
    inner = takewhile(lambda name: name.startswith(("linopy.", "trilevel.", "contextlib")), modules)
    warnings.warn(message, stacklevel=1 + len(list(inner)))


def _are_slices(model: Any, dim: str, *indexes: pd.Index) -> bool:
    """Whether the user cut these out of one variable's labels, as in ``z[1:] - z[:-1]``."""
    whole = [v.indexes[dim] for _, v in model.variables.items() if dim in v.indexes]
    is_cut = any(not any(map(index.equals, whole)) for index in indexes)
    return is_cut and any(all(index.isin(labels).all() for index in indexes) for labels in whole)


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
