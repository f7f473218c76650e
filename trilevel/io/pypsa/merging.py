"""Plants as the units of a case: one for each firm, source and node."""

from collections.abc import Iterable
from statistics import mode
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.case.check import check_size
from trilevel.case.fields import UNIT
from trilevel.io.pypsa.assets import varies

KEYS = ("firm", "carrier", "node", "cost", "emissions")
"""Plants that agree in these, and have no column but these, a capacity and `renewable`, add up."""


def merge_plants(
    plants: pd.DataFrame,
    available: pd.DataFrame,
    cost: pd.DataFrame,
    nodes: pd.Index,
    other_firms: Iterable[str],
) -> xr.Dataset:
    """The unit variables of a case, on `snapshot`.

    A firm's plants of one carrier at one node add up if they are alike. Otherwise the cheapest
    keeps the carrier's name as its source, and the next are "gas #2", "gas #3" and so on. Cost
    and emissions belong to the unit, so all nodes share these few names and the arrays stay small.
    """
    rules = plants.drop(columns=[*KEYS, "capacity", "renewable"]).dropna(axis=1, how="all")
    alone = rules.notna().any(axis=1)  # two such rules do not add up to one
    varying = varies(cost).any()
    series = np.unique(cost.T, axis=0, return_inverse=True)[1].ravel() if varying else 0
    place = list(KEYS[:3])
    plants = plants.assign(
        alone=alone.cumsum().where(alone, 0), series=series, row=range(len(plants))
    )
    alike = plants.groupby([*KEYS, "series", "alone"])
    units = alike.agg({"capacity": "sum", **dict.fromkeys(("renewable", "row", *rules), "first")})
    units = units.reset_index()
    rank = units.groupby(place).cumcount() + 1
    mark = " #"
    while units["carrier"].str.contains(mark, regex=False).any():
        mark += "#"
    units["source"] = units["carrier"].where(rank == 1, units["carrier"] + mark + rank.astype(str))

    sources = units.assign(rank=rank).sort_values(["carrier", "rank"]).drop_duplicates("source")
    names = (sorted({*units["firm"], *other_firms}), sources["source"], nodes)
    labels = {dim: np.array(values, object) for dim, values in zip(UNIT, names, strict=True)}
    shape = {dim: len(values) for dim, values in labels.items()}
    check_size(shape | {"day": len(available)})
    at = tuple(pd.Index(labels[dim]).get_indexer(units[dim]) for dim in UNIT)

    def dense(values: Any, fill: Any) -> Any:
        array = np.full((*shape.values(), *values.shape[1:]), fill)
        array[at] = values
        return (*UNIT, "snapshot")[: array.ndim], array

    size = plants["capacity"].mask(alone, 1.0)  # one that is yet to be built has no capacity
    share = (available * size).T.groupby(alike.ngroup()).sum()
    share = share.div(size.groupby(alike.ngroup()).sum(), axis=0).clip(upper=1)
    # Absent units take their source's rate as `save_case` finds it, so that they need no row.
    ordered = units.iloc[np.lexsort(at[::-1])]
    built = ordered["capacity"] > 0
    typical = ordered[built | ~built.groupby(ordered["source"]).transform("any")]
    usual = typical.groupby("source")["emissions"].agg(mode)
    variables = {
        "capacity": dense(units["capacity"], 0.0),
        "cost": dense(cost.T.iloc[units["row"]] if varying else units["cost"], np.nan),
        "emissions": dense(units["emissions"], usual[labels["source"]].to_numpy()[:, None]),
        "renewable": ("source", sources["renewable"].to_numpy(bool)),
        "availability": dense(share, 1.0),
        **{name: dense(units[name], np.nan) for name in rules},
    }
    return xr.Dataset(variables, labels)
