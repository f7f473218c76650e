"""Dorn's dual of a convex quadratic program."""

from collections.abc import Iterator
from typing import Any

import linopy
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from trilevel.mip.arrays import v1_semantics, write_linear
from trilevel.problem import extract


@v1_semantics()
def dual(model: linopy.Model) -> linopy.Model:
    r"""Return Dorn's dual (8) of a convex quadratic or linear program (7).

    .. math::

        \min_{z \ge 0} \tfrac12 z^\top F z + e^\top z \quad \text{s.t.} \quad C z \ge a

    becomes

    .. math::

        \max_{p \ge 0,\ z} -\tfrac12 z^\top F z + a^\top p
        \quad \text{s.t.} \quad C^\top p - F z \le e.

    Parameters
    ----------
    model
        A linopy model with continuous variables, which is left unchanged. It may maximise a
        concave objective, and have any bounds and any signs of constraint.

    Returns
    -------
    linopy.Model
        The dual, which has the same optimal value and keeps all labels. For each constraint
        ``c`` it has a variable ``p_c``: the change in the objective per unit of right-hand side.
        For each variable ``z`` it has a free copy and a constraint, both named ``z``. Finite
        bounds, other than a lower bound of 0, get the variables ``p_z_lower`` and ``p_z_upper``.

    Raises
    ------
    ValueError
        If a variable is integer or the objective is not convex. The message names the term.

    Examples
    --------
    >>> primal = linopy.Model()
    >>> z = primal.add_variables(lower=0, name="z")
    >>> _ = primal.add_constraints(z >= 3, name="floor")
    >>> primal.add_objective(0.5 * z * z - z)
    >>> list(dual(primal).variables)
    ['z', 'p_floor']
    """
    columns, (_, e, F), sign = _read(model)
    result, width = linopy.Model(), len(e)
    z = np.full(width, -1)  # the label of each variable's copy
    for name, v in model.variables.items():
        z[extract.labels_of([v])] = _add(result, name, v.labels, v.labels.values.ravel() >= 0, 0)
    p, a, C = [np.zeros(0, int)], [np.zeros(0)], [sparse.csr_array((0, width))]
    for name, like, matrix, signs, limits, present in _rows(model, width):
        if present.any():
            direction = np.select([signs == ">=", signs == "<="], [sign, -sign], 0)
            p.append(_add(result, f"p_{name}", like, present, direction))
            a.append(limits[present])
            C.append(matrix[present])

    to_z, to_p = _selection(z, result), _selection(np.concatenate(p), result)
    stationarity = sparse.csr_array(sparse.vstack(C).T @ to_p - F @ to_z)
    signs = np.where(columns.lower == 0, "<=" if sign == 1 else ">=", "=")
    for name, variable in model.variables.items():
        like = variable.labels
        left = write_linear(result, stationarity[like.values.ravel()], like)
        relation, right = (like.copy(data=part[like.values]) for part in (signs, e))
        result.add_constraints(left, relation, right, name=name, mask=like >= 0)

    value = sparse.csr_array(np.concatenate(a)[None] @ to_p)
    objective = write_linear(result, value, xr.DataArray(0))
    if len(curved := np.unique(F.nonzero()[0])):
        like = xr.DataArray(curved, dims="entry")
        copies, slopes = (write_linear(result, m[curved], like) for m in (to_z, F @ to_z))
        objective = objective - 0.5 * (slopes * copies).sum()
    result.add_objective(objective, sense="max" if sign == 1 else "min")
    return result


def _read(model: linopy.Model) -> tuple[extract.Columns, extract.Quadratic, int]:
    """The variables, the objective, and −1 if it is maximised. Refuse a model without a dual."""
    if not isinstance(model, linopy.Model):
        raise TypeError(f"dual takes a linopy.Model, not a {type(model).__name__}.")
    if model.objective.expression.empty:
        raise ValueError("The model has no objective. Call its add_objective.")
    if getattr(model, "pairs", None) or getattr(model, "products", None):
        raise ValueError("The model has products or complementarity constraints, so is not convex.")
    columns = extract.read_columns(model)
    if faulty := list(columns.names[columns.integer]):
        raise ValueError(
            f"The variable {faulty[0]} is integer, but duality needs a convex problem."
        )
    cost = extract.read_objective(model.objective.expression, len(columns.names), "the objective")
    curved = np.unique(cost.hessian.nonzero()[0])
    sign = 1 if model.objective.sense == "min" else -1
    if entry := extract.concave_term(sign * cost.hessian[curved][:, curved].toarray()):
        raise ValueError(
            f"The objective is not convex, owing to its term in "
            f"{' * '.join(columns.names[curved[list(entry)]])}. It must be convex to minimise, "
            "or concave to maximise."
        )
    return columns, cost, sign


def _rows(model: linopy.Model, width: int) -> Iterator[tuple]:
    """Constraints, then bounds: name, labels, matrix, signs, limits, and which are in force."""
    for name, constraint in model.constraints.items():
        yield name, constraint.labels, *extract.read_constraint(constraint, width)
    for name, variable in model.variables.items():
        like, labels = variable.labels, variable.labels.values.ravel()
        for side, sign in (("lower", ">="), ("upper", "<=")):
            limits = extract.flatten(getattr(variable, side), like)
            present = (labels >= 0) & np.isfinite(limits) & ((limits != 0) | (side == "upper"))
            matrix, signs = _selection(labels, model), np.full(len(labels), sign)
            yield f"{name}_{side}", like, matrix, signs, limits, present


def _add(model: linopy.Model, name: str, like: xr.DataArray, present: Any, sign: Any) -> NDArray:
    """Add variables with this sign, free where it is 0, and return their labels."""
    signs = like.copy(data=(np.zeros(like.size) + sign).reshape(like.shape))
    lower, upper = xr.where(signs > 0, 0, -np.inf), xr.where(signs < 0, 0, np.inf)
    mask = like.copy(data=present.reshape(like.shape))
    variable = model.add_variables(lower, upper, name=name, mask=mask)
    return extract.flatten(variable.labels, like)[present]


def _selection(labels: NDArray, model: linopy.Model) -> sparse.csr_array:
    """The matrix that picks these labels out of the model's variables; a zero row for −1."""
    rows = np.flatnonzero(labels >= 0)
    shape = (len(labels), model.variables.label_index.vlabels.max() + 1)
    return sparse.csr_array((np.ones(len(rows)), (rows, labels[rows])), shape)
