"""Load a case."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.about import DATA
from trilevel.case.check import check_case
from trilevel.case.fields import DIMS, FIELDS, Range

BUILT_IN = ("nordic", "duopoly", "two-node", "nordic-hourly")


def load_case(source: str | Path) -> xr.Dataset:
    """Load a built-in case, or a folder of CSV files."""
    folder = DATA / source if source in BUILT_IN else Path(source)
    tables = {
        p.stem: pd.read_csv(p, dtype=str, keep_default_na=False) for p in folder.glob("*.csv")
    }
    labels = {}
    for dim in DIMS:
        table = tables.get({"firm": "units", "hour": "demand"}.get(dim, f"{dim}s"))
        if table is not None and dim in table:
            labels[dim] = pd.Index(table[dim].unique())
    arrays = {}
    for field in FIELDS:
        table = tables.get(field.table)
        if table is None or field.column not in table:
            continue
        dims = [dim for dim in field.dims if dim in labels and dim in table]
        values = table[field.column].to_numpy(object)
        if field.range is bool:
            values = np.isin(values, ["true", "1"])
        elif isinstance(field.range, Range):
            values = np.array([float(value or "nan") for value in values])
        fill = {"capacity": 0, "availability": 1, "conduct": 1}.get(field.column, np.nan)
        array = np.full([len(labels[dim]) for dim in dims], fill, field.dtype)
        array[tuple(labels[dim].get_indexer(table[dim]) for dim in dims)] = values
        arrays[field.variable or f"_{field.column}"] = xr.Variable(dims, array)
    default = arrays.pop("_emissions")
    arrays["emissions"] = arrays.get("emissions", default).fillna(default)
    if "_load" in arrays:
        load, price, elasticity = (
            abs(arrays.pop(f"_{c}")) for c in ("load", "price", "elasticity")
        )
        arrays |= {"slope": price / (elasticity * load), "intercept": price * (1 + 1 / elasticity)}
    if "hour" in labels:
        labels["hour"] = labels["hour"].astype(int)
    return check_case(xr.Dataset(arrays, {dim: index.to_numpy() for dim, index in labels.items()}))
