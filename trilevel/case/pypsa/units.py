"""PyPSA's generators as the units of a case."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.case.check import check_size
from trilevel.case.fields import NOT_NEGATIVE, UNIT
from trilevel.case.pypsa.assets import NOISE, Assets, varies
from trilevel.files.cells import as_text
from trilevel.files.faults import listing, quote, suggest

SHEDDING = r"(?i)^(?:load|voll)$|load[ _-]?shed|unserved"
"""PyPSA has no mark for a generator that stands for unmet load, but these names are usual."""
NO_CARRIER = "unspecified"
TIES = ("ramp", "max_capacity_factor")


def read_plants(
    generators: Assets,
    weight: pd.Series,
    owner: Any,
    renewable: Iterable[str],
    emissions: Mapping[str, float],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each generator that can produce, and the MW that it has in each snapshot."""
    ledger, table = generators.ledger, generators.table
    shedding = table["carrier"].str.contains(SHEDDING) | table.index.str.contains(SHEDDING)
    generators.remove("load-shedding", "generators that shed load", shedding)
    consuming = (generators.table["sign"] <= 0) | (
        (generators.series("p_min_pu") < -NOISE).any() & (generators.series("p_max_pu") <= 0).all()
    )
    generators.remove("demand-bids", "generators that only consume", consuming)
    capacity = generators.capacity()
    ledger.note("Skipped generators without capacity", capacity == 0)
    generators.drop(capacity == 0)
    table = generators.table
    if table.empty:
        ledger.faults.append("No generator has any capacity. Add one, with a p_nom.")

    generators.flag_operating_rules()
    share = generators.numbers("p_max_pu")
    consuming = ((generators.series("p_min_pu") < -NOISE) | (share < -NOISE)).any()
    ledger.cannot_hold("demand-bids", "generators with p_min_pu or p_max_pu below 0", consuming)
    obliged = generators.column("e_sum_min") > 0
    ledger.cannot_hold("must-run", "generators with an e_sum_min", obliged)

    sign = table["sign"]  # also PyPSA's way to count a generator in kW
    nominal = capacity[table.index] * sign
    available = share.clip(lower=0) * nominal
    carrier = _carriers(table)
    green = _known(generators, "renewable", renewable)
    rates = _emission_rates(generators, green, emissions)
    plants = pd.DataFrame(
        {
            "firm": _owners(generators, owner),
            "carrier": carrier,
            "node": table["bus"],
            "renewable": carrier.isin(green),
            "capacity": np.maximum(nominal, available.max()),  # p_max_pu may exceed 1
            "cost": _mean(generators, "cost", generators.numbers("marginal_cost") / sign, weight),
            "emissions": _mean(generators, "efficiency", rates, weight),
        }
    )
    plants["ramp"] = _ramps(generators, weight) * nominal / plants["capacity"]
    plants["max_capacity_factor"] = _budgets(generators, weight, available) / plants["capacity"]
    return plants, available


def _carriers(table: pd.DataFrame) -> pd.Series:
    return table["carrier"].fillna("").replace("", NO_CARRIER)


def _known(generators: Assets, argument: str, names: Iterable[str]) -> list[str]:
    """The carriers that an argument names. A mistyped one must not pass for an unused one."""
    names = [names] if isinstance(names, str) else list(names)
    components = generators.network.components
    known = [*_carriers(components["generators"].static), *components["carriers"].static.index]
    known = list(dict.fromkeys(known))
    generators.ledger.faults += [
        f"{argument}: the network has no carrier {quote(name)}. {suggest(name, known)}"
        for name in names
        if name not in known
    ]
    return names


def _owners(generators: Assets, owner: Any) -> pd.Series:
    ledger, table = generators.ledger, generators.table
    buses = generators.network.components["buses"].static
    if isinstance(owner, Mapping | pd.Series):
        firm = _mapped_owners(generators, owner)
    elif isinstance(owner, str) and owner in table:
        firm = table[owner]
    elif isinstance(owner, str) and owner in buses:
        firm = table["bus"].map(buses[owner])
    elif isinstance(owner, str):
        own = [name for name in table if name not in generators.defaults]
        ledger.faults.append(
            f"owner: neither the generators nor the buses have a column {quote(owner)}. "
            + suggest(owner, [*own, "bus", "carrier", *buses.columns[::-1]])
        )
        return pd.Series("", table.index)
    else:
        ledger.faults.append("owner must be a column's name, or a mapping from generator to firm.")
        return pd.Series("", table.index)
    firm = pd.Series([as_text(name).strip() for name in firm], table.index, object)
    ledger.fault("No owner is given for the generators", firm == "", "Name a firm for each.")
    return firm


def _mapped_owners(generators: Assets, owner: Mapping | pd.Series) -> pd.Series:
    firms: dict[str, Any] = {}
    shared = [name for name, firm in owner.items() if _clashes(firms, as_text(name), firm)]
    generators.ledger.fault(
        "More than one owner is given for the generators", shared, "Split each, or keep one owner."
    )
    known = generators.network.components["generators"].static.index
    unused = [name for name in firms if name not in known]
    names = generators.table.index
    if unused and not names.isin(firms).all():  # then one is likely a slip for the other
        generators.ledger.faults.append(
            f"owner: the network has no generator {listing(unused, 5)}. {suggest(unused[0], known)}"
        )
    generators.ledger.note("Skipped the owners of what is no generator", unused)
    return pd.Series([firms.get(name) for name in names], names, object)


def _clashes(firms: dict[str, Any], name: str, firm: Any) -> bool:
    several = not pd.api.types.is_scalar(firm)
    return several or as_text(firms.setdefault(name, firm)) != as_text(firm)


def _emission_rates(generators: Assets, green: list[str], given: Mapping[str, float]) -> Any:
    """(snapshot, generator): t/MWh of electricity."""
    ledger, table, carrier = generators.ledger, generators.table, _carriers(generators.table)
    _known(generators, "emissions", given.keys())
    stated = pd.to_numeric(pd.Series(dict(given), dtype=object), errors="coerce").astype(float)
    remedy = f"Make each {NOT_NEGATIVE.wording}."
    ledger.fault("emissions: no usable rate for", stated.index[~NOT_NEGATIVE.holds(stated)], remedy)

    fuel = generators.network.components["carriers"].static["co2_emissions"]
    per_fuel = carrier.map(fuel).astype(float).fillna(0).mask(carrier.isin(stated.index), 0)
    # PyPSA's default is 0, so a 0 may only mean that nobody filled it in.
    unknown = (per_fuel == 0) & ~carrier.isin([*green, *stated.index])
    if names := list(carrier[unknown | (per_fuel < 0)].unique()):
        ledger.faults.append(
            f"The network gives no co2_emissions above 0 for {listing(names, 40)}. Give each in "
            "emissions, as t/MWh of electricity (0 if it is clean), or name it in renewable."
        )
    efficiency = generators.numbers("efficiency").where(per_fuel > 0, 1.0, axis=1)
    ledger.fault(
        "The efficiency is not above 0 for the generators",
        (efficiency <= 0).any(),
        "Mend it: emissions are the carrier's, divided by it.",
    )
    derived = per_fuel / table["sign"] / efficiency.where(efficiency > 0, 1.0)
    return derived + carrier.map(stated).astype(float).fillna(0)


def _mean(generators: Assets, name: str, values: pd.DataFrame, weight: pd.Series) -> pd.Series:
    varying = varies(values)
    generators.ledger.cannot_hold("varying-costs", f"generators whose {name} varies", varying)
    return values.iloc[0].mask(varying, weight @ values / weight.sum())


def _ramps(generators: Assets, weight: pd.Series) -> pd.Series:
    """The share of p_nom by which output may change, where a case can hold that limit."""
    up, down = (generators.series(f"ramp_limit_{way}").fillna(1).clip(upper=1) for way in WAYS)
    started = generators.column("p_init").notna()
    limited = ((up < 1) | (down < 1)).any() & (started | (len(weight) > 1))
    uneven = varies(up) | (up != down).any() | started
    what = "ramp limits that vary, differ up and down, or start from p_init"
    return up.iloc[0].where(_held(generators, "ramps", what, limited, uneven, weight))


def _budgets(generators: Assets, weight: pd.Series, available: pd.DataFrame) -> pd.Series:
    """The highest mean output in MW, where e_sum_max can bind and a case can hold it."""
    hours = generators.network.snapshot_weightings["generators"]
    energy = generators.column("e_sum_max") * generators.table["sign"]
    limited = energy < hours @ available
    held = _held(generators, "energy-limits", "", limited, limited & False, hours)
    return (energy / hours.sum()).where(held)


def _held(
    generators: Assets, kind: str, what: str, limited: Any, uneven: Any, weight: pd.Series
) -> pd.Series:
    """Which limits across snapshots stay. They need the snapshots to be equally long hours."""
    ledger, limits = generators.ledger, kind.replace("-", " ")
    if kind in ledger.named:
        what, uneven = f"{limits} of the generators", True
    elif varies(weight.to_frame()).any():
        what, uneven = f"{limits} across snapshots of unequal weight", True
    ledger.cannot_hold(kind, what, limited & uneven)
    return limited & ~(limited & uneven)


WAYS = ("up", "down")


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
