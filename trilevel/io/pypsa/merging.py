"""Plants as the units of a case: one for each firm, source and node."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.case.check import check_size
from trilevel.case.fields import UNIT

TIES = ("ramp", "max_capacity_factor")
"""The limits that tie snapshots together."""


def merge_plants(plants: pd.DataFrame, available: pd.DataFrame, nodes: pd.Index) -> xr.Dataset:
    """The unit variables of a case, on `snapshot`.

    A firm's plants of one carrier at one node add up if they are alike. Otherwise the cheapest
    keeps the carrier's name as its source, and the next are "gas #2", "gas #3" and so on. Cost
    and emissions belong to the unit, so all nodes share these few names and the arrays stay small.
    """
    tied = plants[list(TIES)].notna().any(axis=1)  # two such limits do not add up to one
    place = ["firm", "carrier", "node"]
    alike = plants.assign(alone=tied.cumsum() * tied).groupby(
        [*place, "cost", "emissions", "alone"]
    )
    units = alike.agg({"capacity": "sum", **dict.fromkeys(("renewable", *TIES), "first")})
    units = units.reset_index()
    rank = units.groupby(place).cumcount() + 1
    mark = " #"
    while units["carrier"].str.contains(mark, regex=False).any():
        mark += "#"
    units["source"] = units["carrier"].where(rank == 1, units["carrier"] + mark + rank.astype(str))

    sources = units.assign(rank=rank).sort_values(["carrier", "rank"]).drop_duplicates("source")
    labels = {"firm": units["firm"].unique(), "source": sources["source"], "node": nodes}
    labels = {dim: np.array(values, object) for dim, values in labels.items()}
    shape = {dim: len(values) for dim, values in labels.items()}
    check_size(shape | {"day": len(available)})
    at = tuple(pd.Index(labels[dim]).get_indexer(units[dim]) for dim in UNIT)

    def dense(values: Any, fill: float) -> Any:
        array = np.full((*shape.values(), *values.shape[1:]), fill)
        array[at] = values
        return (*UNIT, "snapshot")[: array.ndim], array

    share = available.T.groupby(alike.ngroup()).sum().div(units["capacity"], axis=0).clip(upper=1)
    variables = {
        "capacity": dense(units["capacity"], 0.0),
        "cost": dense(units["cost"], np.nan),
        "emissions": dense(units["emissions"], 0.0),
        "renewable": ("source", sources["renewable"].to_numpy(bool)),
        "availability": dense(share, 1.0),
        **{name: dense(units[name], np.nan) for name in TIES if units[name].notna().any()},
    }
    return xr.Dataset(variables, labels)
