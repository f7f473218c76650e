"""The operator's projects, and the market on the grid as a plan would build it."""

from itertools import product

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case import CaseError
from trilevel.faults import listing
from trilevel.market.parameters import Market

MOST_PROJECTS = 12
"""Each one doubles the number of plans, and every plan is traced."""


def plans_of(case: xr.Dataset) -> NDArray:
    """(plan, project): everything that the operator can build, the cheapest plans first."""
    plans = np.array(list(product([False, True], repeat=case.sizes["project"])))
    return plans[np.lexsort([plans.sum(1), plans @ case["project_cost"].values])]


def with_candidates(case: xr.Dataset) -> xr.Dataset:
    """The case with each new line and link under its project's name, without capacity as yet."""
    if (count := case.sizes["project"]) > MOST_PROJECTS:
        raise CaseError(
            f"projects: {count} projects make {2**count:,} plans, and the limit is "
            f"{MOST_PROJECTS} projects. Leave some out, or merge those that are built together."
        )
    line, name = _text(case, "project_line"), case["project"].values
    is_line = (line == "") & ~np.isnan(np.asarray(case.get("project_reactance", np.nan)))
    ends = {side: _text(case, f"project_{side}") for side in ("from", "to")}
    for dim, is_new in (("line", is_line), ("link", (line == "") & ~is_line)):
        if not is_new.any():
            continue
        if dim not in case.dims:
            fields = {"from": object, "to": object, "capacity": float, "capacity_reverse": float}
            empty = {f"{dim}_{x}": (dim, np.zeros(0, kind)) for x, kind in fields.items()}
            case = case.assign_coords({dim: np.zeros(0, object)}).assign(empty)
        if len(taken := np.intersect1d(name[is_new], case[dim].values)):
            raise CaseError(f"projects: {listing(taken)} is already a {dim}'s name. Rename one.")
        old = case.sizes[dim]
        labels = np.append(case[dim].values, name[is_new])
        case = case.reindex({dim: labels}, fill_value={f"{dim}_capacity": 0})
        filled = {f"{dim}_{side}": nodes for side, nodes in ends.items()}
        if dim == "line":
            filled["reactance"] = case["project_reactance"].values
        for x, values in filled.items():
            case[x] = dim, np.append(case[x].values[:old], values[is_new]), case[x].attrs
    for side, nodes in ends.items():  # an upgrade lies where its line does
        nodes[line != ""] = case[f"line_{side}"].sel(line=line[line != ""]).values
    placed = {f"project_{side}": ("project", nodes) for side, nodes in ends.items()}
    return case.assign(placed | {"project_line": ("project", line)})


def with_plan(market: Market, built: NDArray) -> Market:
    """The market, whose case has its candidates, once some projects are built."""
    case = market.case.copy()  # its variables are new, and setting their values is quick
    names, line = market.field("project"), market.field("project_line")
    is_line = (line != "") | ~np.isnan(market.field("project_reactance"))
    for dim, chosen in (("line", built & is_line), ("link", built & ~is_line)):
        if chosen.any():
            labels = np.where(line != "", line, names)[chosen]
            sizes = market.field("project_capacity")[chosen]
            added = xr.Variable(dim, (market.field(dim)[:, None] == labels) @ sizes)
            for name in (f"{dim}_capacity", f"{dim}_capacity_reverse"):
                case.variables[name].values = (case.variables[name] + added).values
    planned = Market(case, market.design, market.extend)
    planned.built, planned.scale = built, market.scale  # one scale, so that plans can be compared
    planned.consumers_may_sell = market.consumers_may_sell
    return planned


def _text(case: xr.Dataset, name: str) -> NDArray:
    return case[name].values.copy() if name in case else np.full(case.sizes["project"], "", object)
