"""Run a user's `extend` on the model, and refuse what would silently mean something else."""

from typing import Any

import linopy
import numpy as np
import xarray as xr
from linopy.constraints import ConstraintBase

from trilevel.faults import quote
from trilevel.market.model.data import by_market
from trilevel.market.parameters import Market
from trilevel.mip.arrays import v1_semantics


def apply_extension(model: linopy.Model, market: Market, data: xr.Dataset) -> None:
    """Let the user's function add to the model. It gets a copy of the case."""
    assert market.extend is not None
    is_bilateral = market.design == "bilateral"
    before = _imbalance(model, data) if is_bilateral else 0.0
    with v1_semantics():
        returned = market.extend(model, market.case.copy(deep=True))
    for each in returned if isinstance(returned, list | tuple) else [returned]:
        _refuse_unused(each, model)
    if twice := {*model.variables} & {*model.constraints}:
        raise ValueError(
            f"extend: {quote(min(twice))} names both a variable and a row, and a result holds "
            "only one thing of a name. Rename yours."
        )
    if is_bilateral and not np.allclose(_imbalance(model, data), before, rtol=0, atol=1e-6):
        raise ValueError(
            "extend: in the bilateral market, consumers buy only from firms, so power that is "
            "added to 'clearing', or taken from it, has no buyer or seller. Give it to a firm as "
            "a unit of the case, or use a pool."
        )


def _refuse_unused(returned: Any, model: linopy.Model) -> None:
    if isinstance(returned, linopy.Model) and returned is not model:
        raise ValueError("extend returned a new model. Add to the one that it is given.")
    if isinstance(returned, ConstraintBase) and not returned.is_assigned:
        raise ValueError(
            "extend returned a constraint that it did not add. Pass it to "
            "model.add_constraints(..., name=...)."
        )
    if isinstance(returned, linopy.LinearExpression | linopy.QuadraticExpression):
        raise ValueError(
            "extend returned an expression, which changes nothing. Add it to model.objective, or "
            "return nothing."
        )


def _imbalance(model: linopy.Model, data: xr.Dataset) -> xr.DataArray:
    """The sum of each market's clearing rows at one arbitrary point. A new line leaves it alone."""
    rows = model.constraints["clearing"]
    terms = (rows.coeffs * np.sin(rows.vars)).where(rows.vars >= 0, 0)
    return by_market(terms.sum(rows.term_dim) - rows.rhs, data)
