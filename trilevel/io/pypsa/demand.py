"""PyPSA's fixed loads as demand curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trilevel.case.cells import as_text
from trilevel.case.fields import NOT_ZERO, POSITIVE, Range
from trilevel.faults import quote
from trilevel.io.pypsa.assets import Assets
from trilevel.io.pypsa.import_report import ImportReport

TRACE = 1e-6
"""A node has demand at all times or at none, so this share of its peak stands for no load."""


def read_demand(loads: Assets, nodes: pd.Index, price: Any, elasticity: Any) -> dict[str, NDArray]:
    """(node, snapshot): a line through each load at the reference price. One below 0 is fixed."""
    report = loads.report
    taken = loads.numbers("p_set") * -loads.sign()
    load = taken.T.groupby(loads.table["bus"]).sum().T
    feeding = report.carry("negative-loads", "a negative load at the buses", (load < 0).any())
    fixed = load.loc[:, feeding].clip(upper=0)
    load = load.loc[:, (load > 0).any()]
    if load.empty:
        report.faults.append("No bus has a load above 0. Add a Load with a p_set.")
    report.note(f"Took {TRACE:g} of the peak load for none at the buses", (load <= 0).any())
    load = load.where(load > 0).fillna(TRACE * load.max())

    prices = _spread("price", price, POSITIVE, load, report)
    response = _spread("elasticity", elasticity, NOT_ZERO, load, report).abs()
    curves = {"intercept": prices * (1 + 1 / response), "slope": prices / (response * load)}
    if feeding.any():
        curves["fixed"] = fixed.reindex(columns=nodes, fill_value=0.0)
    return {name: values.T.reindex(nodes).to_numpy(float) for name, values in curves.items()}


def _spread(name: str, given: Any, allowed: Range, load: pd.DataFrame, report: ImportReport) -> Any:
    """A number, or numbers by bus, by snapshot or by both, in the shape of `load`."""
    if isinstance(given, Mapping):
        given = pd.Series(given)
    try:
        if isinstance(given, pd.DataFrame):
            values = given.rename(columns=as_text).reindex_like(load).to_numpy(float)
        elif isinstance(given, pd.Series):
            values = _along_one_axis(given, load)
        else:
            values = np.array(float(given))
    except (TypeError, ValueError) as error:
        report.faults.append(
            f"{name} must be a number, a Series by bus or by snapshot, or a DataFrame of "
            f"snapshots by buses: {error}."
        )
        values = np.array(1.0)
    good = pd.DataFrame(np.broadcast_to(allowed.holds(values), load.shape), None, load.columns)
    if not values.ndim and not allowed.holds(values):
        report.faults.append(f"{name} is {quote(given)}. Make it {allowed.wording}.")
    else:
        remedy = f"Make it {allowed.wording}, at each bus with a load and in every snapshot."
        report.fault(f"{name} is missing or out of range at the buses", ~good.all(), remedy)
    return pd.DataFrame(np.where(good, values, 1.0), load.index, load.columns)


def _along_one_axis(given: pd.Series, load: pd.DataFrame) -> NDArray:
    by_bus = given.rename(as_text) if given.index.nlevels == 1 else given.iloc[:0]
    buses, snapshots = load.columns.isin(by_bus.index), load.index.isin(list(given.index))
    if buses.all() and snapshots.all():
        raise ValueError("its labels fit both the buses and the snapshots")
    if snapshots.all() or not buses.any():
        return given.reindex(load.index).to_numpy(float)[:, None]
    return by_bus.reindex(load.columns).to_numpy(float)
