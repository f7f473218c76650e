"""The market as one convex QP in linopy. Each feature is a short function in a file of its own.

The QP's optimality conditions are those of the firms, the operator and market clearing. It
minimises, in €/h, all costs less the area under demand, plus a term for market power.
"""

import linopy

from trilevel.market.model.budgets import add_budgets
from trilevel.market.model.demand import add_demand
from trilevel.market.model.draft import Draft
from trilevel.market.model.generation import add_generation
from trilevel.market.model.investment import add_investment
from trilevel.market.model.ramps import add_ramps
from trilevel.market.model.sales import add_sales
from trilevel.market.model.storage import add_storage
from trilevel.market.model.transmission import add_transmission
from trilevel.market.parameters import Market

FEATURES = (
    add_demand,
    add_generation,
    add_investment,
    add_ramps,
    add_budgets,
    add_storage,
    add_sales,  # of all that the features above give their firms
    add_transmission,  # of all that the features above put into the grid
)


def build_model(market: Market, tax: float = 0.0) -> Draft:
    """State a market at a carbon tax, without its user's extension."""
    draft = Draft(market, tax)
    for add in FEATURES:
        add(draft)
    draft.model.add_objective(linopy.merge(draft.costs, cls=linopy.QuadraticExpression))
    return draft
