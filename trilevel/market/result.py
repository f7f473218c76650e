"""The one kind of result that every method returns."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.fields import REFERENCES
from trilevel.faults import listing
from trilevel.market.block import REMEDY, Answer
from trilevel.market.instruments import Charges
from trilevel.market.parameters import Market, Totals, numbered
from trilevel.market.variables import Numbers
from trilevel.policy import Policy

CARRIED = (
    "renewable",
    "lon",
    "lat",
    "zone",
    *REFERENCES,
    "project_capacity",
    "order",
    "capacity_reverse",
    "period_weight",
)
"""What a figure or an account needs from the case, so that it can be made from a result alone."""
RENAMED = {"weight": "day_weight", "year": "period_year"}


class Labels(NamedTuple):
    """How the user knows what a result holds."""

    case: xr.Dataset
    order: dict  # the answer is that of `case.isel(order)`
    instruments: Any  # those that the user listed, which are the first among the charges
    is_stacked: bool  # all points stand along the dimension `tax`; otherwise there is one


def build_result(
    answer: Answer, charges: Charges, policy: Policy | None, labels: Labels
) -> xr.Dataset:
    """Label an answer, in the case's own order."""
    case, order, listed, stacked = labels
    numbers = Numbers(answer, charges, policy)
    variables, named, market = numbers.variables(), numbers.at.named, numbers.market
    _check_promise(answer.attrs.pop("promised", None), numbers.totals, market)
    _check_names(named, variables, case)
    if "period" in case.dims and not stacked and np.ptp(charges.tax_factors(market), axis=1).any():
        variables["tax"] = variables["period_tax"]

    back = {dim: np.argsort(at) for dim, at in order.items()}
    kept = {name: case.variables[name] for name in (*case.xindexes, *CARRIED) if name in case}
    kept |= {new: case.variables[name] for name, new in RENAMED.items() if name in case}
    coords = xr.Coordinates(kept, dict(case.xindexes))
    if listed is not None:
        variables["rate"] = ("instrument",), answer.rates[:, : len(listed)], "€/t or €/MWh"
    plain = {}
    for name, (dims, values, units) in variables.items():
        for axis, dim in enumerate(dims, 1):
            values = values.take(back[dim], axis) if dim in back else values
        dims, values = (("tax", *dims), values) if stacked else (dims, values[0, ...])
        plain[name] = xr.Variable(dims, values, {"units": units}, fastpath=True)
    result = xr.Dataset(plain, coords, answer.attrs)
    if listed is not None:
        result.coords["instrument"] = np.array(numbered(map(str, listed)), object)
        result.coords["rate_units"] = "instrument", np.array([x.units for x in listed], object)
    # These may have labels of their own, or only some of ours.
    labelled = {x.name: x.rename(_point="tax") if stacked else x[0] for x in named}
    result = result.assign(labelled) if labelled else result
    return _with_capacity(result, case) if "period" in case.dims else result


def _with_capacity(result: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """Add what stands in each period, and charge each period for its own new capacity."""
    capacity = xr.zeros_like(result["period_production"]) + case["capacity"]
    capacity = (capacity + result.get("period_new_capacity", 0)).transpose(..., "period")
    result["period_capacity"] = capacity.drop_attrs(deep=False).assign_attrs(units="MW")
    if "period_investment_cost" in result:  # so far, every period has paid the mean
        paid = result["period_investment_cost"].sum("firm")
        result["period_profit"] += paid.weighted(result["period_weight"]).mean("period") - paid
    return result


def _check_names(named: list[xr.DataArray], variables: dict, case: xr.Dataset) -> None:
    reserved = {*variables, *CARRIED, *case.dims, "rate", "objective", "day_weight"}
    if "period" in case.dims:
        reserved |= {"period_capacity", "period_year", "year"}
    if taken := reserved.intersection(each.name for each in named):
        raise ValueError(f"extend: results already use the name {listing(taken)}. Choose another.")


def _check_promise(promised: Totals | None, totals: dict[str, NDArray], market: Market) -> None:
    """The accounts of the point must add up to the totals for which it was chosen."""
    if promised is None:
        return
    for name in totals:
        unit = getattr(market.scale.totals, name)
        if not abs(totals[name][0] / unit - getattr(promised, name)) <= 1e-7:
            raise ArithmeticError(f"The optimum's {name} differs from the path's. {REMEDY}")
