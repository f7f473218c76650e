"""The market as one convex QP in linopy. Each feature is a short function in a file of its own.

The QP's optimality conditions are those of the firms, the operator and market clearing. It
minimises, in €/h, all costs less the area under demand, plus a term for market power.
"""

import linopy
import xarray as xr

from trilevel.market.model.budgets import add_budgets
from trilevel.market.model.data import units_of
from trilevel.market.model.demand import add_demand
from trilevel.market.model.generation import add_generation
from trilevel.market.model.investment import add_investment, report_investment
from trilevel.market.model.ramps import add_ramps
from trilevel.market.model.sales import add_sales, report_sales
from trilevel.market.model.storage import add_storage, report_storage
from trilevel.market.model.transmission import add_transmission
from trilevel.mip.arrays import v1_semantics

REPORTS = (report_sales, report_storage, report_investment)
"""What the features add to a result, from the values of the model's variables and rows."""


@v1_semantics()
def build_model(
    data: xr.Dataset, tax: float = 0.0, sparse: bool = False
) -> tuple[linopy.Model, xr.DataArray]:
    """State a market at a carbon tax. Also returns the slope of `add_sales`.

    A `sparse` model is quicker to build, but nobody can edit its rows.
    """
    model, units = linopy.Model(sparse=sparse), units_of(data)
    consumption = add_demand(model, data)
    plants = add_generation(model, data, units, tax)
    capacity = add_investment(model, data, units, plants.power)
    add_ramps(model, units, plants.power, capacity)
    add_budgets(model, units, plants.power, capacity)
    supplies = [plants, *add_storage(model, data)]
    market_power = add_sales(model, data, supplies, consumption)
    add_transmission(model, data, supplies, consumption)
    return model, market_power
