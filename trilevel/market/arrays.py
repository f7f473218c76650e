"""A case as plain arrays near 1 in size: the form in which equilibria are traced and checked."""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.grid import Grid, build_grid


class Scale(NamedTuple):
    """How many MW, €/MWh and t/MWh make one unit in a model.

    They are taken from the case itself, so that no answer depends on the units of its data. The
    fields say how `build_market` chooses them.
    """

    power: float
    """MW: what consumers would take at a price of zero."""
    price: float
    """€/MWh: a typical demand intercept."""
    emissions: float
    """t/MWh: the highest rate of any unit."""

    @property
    def tax(self) -> float:
        """€/t."""
        return self.price / self.emissions


@dataclass(frozen=True)
class Market:
    """A case and a market design, in the units of `scale`.

    A *unit* is a (firm, source, node) with capacity. A *period* is a stretch of time that can be
    solved alone, made of one or more *steps*: a day with all its hours if ramps or budgets tie
    them together, and otherwise a single day or hour.
    """

    case: xr.Dataset
    bilateral: bool
    scale: Scale
    grid: Grid
    conduct: NDArray  # (firm,)
    member: NDArray  # (market, node): 1 for the nodes of each market with demand
    has_demand: NDArray  # (node,)
    # by unit
    firm: NDArray
    source: NDArray
    node: NDArray
    cost: NDArray
    emissions: NDArray
    renewable: NDArray
    ramp: NDArray  # largest change from step to step; inf if free
    budget: NDArray  # largest sum over the steps; inf if free
    # by period
    period_names: list[str]  # as a reader knows them, without the word "day": "2", or "2 hour 17"
    weight: NDArray
    available: NDArray  # (period, step, unit)
    intercept: NDArray  # (period, step, node); 0 without demand, as are the next two
    slope: NDArray
    sensitivity: NDArray  # 1 / slope

    def by_node(self, by_unit: NDArray) -> NDArray:
        """Add up the last axis from units to nodes."""
        return add_up(by_unit, self.node, len(self.has_demand))

    def by_firm(self, by_unit: NDArray) -> NDArray:
        """Add up the last axis from units to firms."""
        return add_up(by_unit, self.firm, len(self.conduct))


class Dispatch(NamedTuple):
    """What everyone does, and the prices that make them do it, in the units of `Market.scale`.

    Each array starts with the axes (point, step). A point is a period, or a place on a tax path.
    """

    output: NDArray  # unit: z
    consumption: NDArray  # node: c
    sales: NDArray  # firm, node: s; no firms unless the market is bilateral
    link_flow: NDArray  # link
    fee: NDArray  # node: w, up to a constant in each market
    line_price: NDArray  # line: φ⁺ − φ⁻
    ramp_price: NDArray  # unit: on the rise into this step, less that on the fall
    budget_price: NDArray  # unit; the same in every step


def build_market(case: xr.Dataset, design: str) -> Market:
    """Turn a checked case into arrays."""
    data = {name: variable.values for name, variable in case.variables.items()}
    grid = build_grid(case)
    unit = np.nonzero(data["capacity"] * grid.served)
    capacity, emissions = data["capacity"][unit], data["emissions"][unit]
    days, hours = case.sizes["day"], case.sizes.get("hour", 1)

    def limit(name: str) -> NDArray:
        share = data[name][unit] if name in data else np.full(len(capacity), np.nan)
        return np.where(share < 1, share * capacity, np.inf)

    ramp, mean_output = limit("ramp"), limit("max_capacity_factor")
    steps = hours if np.isfinite([ramp, mean_output]).any() else 1

    def by_period(values: NDArray) -> NDArray:
        return np.moveaxis(values, 0, -1).reshape(days * hours // steps, steps, len(values))

    available = by_period(data["availability"][unit]) * capacity
    if steps == 1:  # nothing to tie together: a budget is a plain cap
        available = np.minimum(available, mean_output)
        ramp = mean_output = np.full(len(capacity), np.inf)

    intercept, slope = (np.nan_to_num(by_period(data[name])) for name in ("intercept", "slope"))
    has_demand = slope[0, 0] > 0
    sensitivity = np.divide(1, slope, out=np.zeros(slope.shape), where=has_demand)
    power = (np.abs(intercept) * sensitivity).sum(-1).mean() or 1.0
    price = power / (sensitivity.sum(-1).mean() or 1.0)
    scale = Scale(power, price, emissions.max(initial=0) or 1.0)

    names = data["day"].tolist()
    if steps < hours:
        names = [f"{day} hour {hour}" for day in names for hour in data["hour"]]

    return Market(
        case=case,
        bilateral=design == "bilateral",
        scale=scale,
        grid=replace(
            grid, line_limits=grid.line_limits / power, link_limits=grid.link_limits / power
        ),
        conduct=data.get("conduct", np.ones(case.sizes["firm"])) * (design != "competitive"),
        member=1.0 * (grid.hub == np.unique(grid.hub[grid.served])[:, None]),
        has_demand=has_demand,
        firm=unit[0],
        source=unit[1],
        node=unit[2],
        cost=data["cost"][unit] / price,
        emissions=emissions / scale.emissions,
        renewable=data["renewable"][unit[1]],
        ramp=ramp / power,
        budget=steps * mean_output / power,
        period_names=names,
        weight=np.repeat(data["weight"], hours // steps) * steps / hours,
        available=available / power,
        intercept=intercept / price,
        slope=slope * power / price,
        sensitivity=sensitivity * price / power,
    )


def gather(market: Market, solution: xr.Dataset) -> Dispatch:
    """Read a labelled solution, as the linopy models give it, into arrays."""
    periods, steps, _ = market.available.shape
    case, (power, price, _) = market.case, market.scale
    time = [dim for dim in ("day", "hour") if dim in case.dims]

    def read(name: str, *dims: str) -> NDArray:
        shape = {dim: case.sizes.get(dim, 0) for dim in (*time, *dims)}
        if name not in solution:
            return np.zeros((periods, steps, *(shape[dim] for dim in dims)))
        labels = {dim: case[dim].values for dim in solution[name].dims}
        values = solution[name].sel(labels).fillna(0).variable.set_dims(shape).values
        return values.reshape(periods, steps, *values.shape[len(time) :])

    def read_units(name: str) -> NDArray:
        return read(name, "firm", "source", "node")[..., market.firm, market.source, market.node]

    return Dispatch(
        output=read_units("production") / power,
        consumption=read("consumption", "node") / power,
        sales=read("sales", "firm", "node")[:, :, : None if market.bilateral else 0] / power,
        link_flow=read("link_flow", "link") / power,
        fee=read("wheeling_fee", "node") / price,
        line_price=read("line_price", "line") / price,
        ramp_price=read_units("ramp_price") * np.isfinite(market.ramp) / price,
        budget_price=read_units("budget_price") * np.isfinite(market.budget) / price,
    )


def add_up(values: NDArray, group: NDArray, groups: int) -> NDArray:
    """Sum the last axis of `values` within each group."""
    rows = prod(values.shape[:-1])
    bins = (groups * np.arange(rows)[:, None] + group).ravel()
    sums = np.bincount(bins, values.ravel(), rows * groups)
    return sums.reshape(*values.shape[:-1], groups).astype(float, copy=False)


def priced(prices: NDArray, rows: NDArray) -> NDArray:
    """`prices @ rows`, where few of the rows have a price at any point."""
    some = prices.any((0, 1))
    return times(prices[..., some], rows[some])


def times(values: NDArray, matrix: NDArray) -> NDArray:
    """`values @ matrix` as one product. NumPy would make a slow one for each point."""
    points, steps, items = values.shape
    return (values.reshape(points * steps, items) @ matrix).reshape(points, steps, matrix.shape[1])
