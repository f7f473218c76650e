"""PyPSA's generators as plants: what each can produce, at what cost, and with what emissions."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from trilevel.case.fields import NOT_NEGATIVE
from trilevel.faults import listing, quote, suggest
from trilevel.io.pypsa.assets import NOISE, Assets, varies
from trilevel.io.pypsa.owners import find_owners

SHEDDING = r"(?i)^(?:load|voll)$|load[ _-]?shed|unserved"
"""PyPSA has no mark for a generator that stands for unmet load, but these names are usual."""
NO_CARRIER = "unspecified"


def read_plants(
    generators: Assets,
    weight: pd.Series,
    owner: Any,
    renewable: list[str],
    emissions: Mapping[str, float],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row for each generator that can produce, and the MW that it has in each snapshot."""
    capacity = _keep_producers(generators)
    ledger, table = generators.ledger, generators.table
    generators.flag_operating_rules()
    share = generators.numbers("p_max_pu")
    consuming = ((generators.series("p_min_pu") < -NOISE) | (share < -NOISE)).any()
    ledger.cannot_hold("demand-bids", "generators with p_min_pu or p_max_pu below 0", consuming)
    obliged = generators.column("e_sum_min") > 0
    ledger.cannot_hold("must-run", "generators with an e_sum_min", obliged)

    sign = generators.sign()
    nominal = capacity * sign
    available = share.clip(lower=0) * nominal
    carrier = _carriers(table)
    _check_carriers(generators, "renewable", renewable)
    rates = _emission_rates(generators, renewable, emissions)
    plants = pd.DataFrame(
        {
            "firm": find_owners(generators, owner),
            "carrier": carrier,
            "node": table["bus"],
            "renewable": carrier.isin(renewable),
            "capacity": np.maximum(nominal, available.max()),  # p_max_pu may exceed 1
            "cost": _mean(generators, "cost", generators.numbers("marginal_cost") / sign, weight),
            "emissions": _mean(generators, "efficiency", rates, weight),
        }
    )
    plants["ramp"] = _ramps(generators) * nominal / plants["capacity"]
    plants["max_capacity_factor"] = _budgets(generators, available) / plants["capacity"]
    return plants, available


def _keep_producers(generators: Assets) -> pd.Series:
    """Drop the generators that are no plants, and return the capacity of the rest."""
    ledger, carrier = generators.ledger, _carriers(generators.table)
    shedding = carrier.str.contains(SHEDDING) | carrier.index.astype(str).str.contains(SHEDDING)
    generators.remove("load-shedding", "generators that shed load", shedding)
    bidding = (generators.series("p_min_pu") < -NOISE).any()
    bidding &= (generators.series("p_max_pu") <= 0).all()
    consuming = bidding | (generators.sign() <= 0)
    generators.remove("demand-bids", "generators that only consume", consuming)
    capacity = generators.capacity()
    ledger.note("Skipped generators without capacity", capacity == 0)
    generators.drop(capacity == 0)
    if generators.table.empty:
        ledger.faults.append("No generator has any capacity. Add one, with a p_nom.")
    return capacity[capacity > 0]


def _carriers(table: pd.DataFrame) -> pd.Series:
    return table["carrier"].fillna("").replace("", NO_CARRIER)


def _check_carriers(generators: Assets, argument: str, names: Iterable[str]) -> None:
    """A mistyped carrier must not pass for an unused one."""
    components = generators.network.components
    known = [*_carriers(components["generators"].static), *components["carriers"].static.index]
    known = list(dict.fromkeys(known))
    generators.ledger.faults += [
        f"{argument}: the network has no carrier {quote(name)}. {suggest(name, known)}"
        for name in names
        if name not in known
    ]


def _emission_rates(generators: Assets, renewable: list[str], given: Mapping[str, float]) -> Any:
    """(snapshot, generator): t/MWh of electricity."""
    ledger, carrier = generators.ledger, _carriers(generators.table)
    _check_carriers(generators, "emissions", given)
    stated = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").astype(float)
    remedy = f"Make each {NOT_NEGATIVE.wording}."
    ledger.fault("emissions: no usable rate for", stated.index[~NOT_NEGATIVE.holds(stated)], remedy)

    fuel = generators.network.components["carriers"].static["co2_emissions"]
    per_fuel = carrier.map(fuel).astype(float).fillna(0).mask(carrier.isin(stated.index), 0)
    # PyPSA's default is 0, so a 0 may only mean that nobody filled it in.
    unknown = (per_fuel == 0) & ~carrier.isin([*renewable, *stated.index])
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
    derived = per_fuel / generators.sign() / efficiency.where(efficiency > 0, 1.0)
    return derived + carrier.map(stated).astype(float).fillna(0)


def _mean(generators: Assets, name: str, values: pd.DataFrame, weight: pd.Series) -> pd.Series:
    varying = varies(values)
    generators.ledger.cannot_hold("varying-costs", f"generators whose {name} varies", varying)
    return values.iloc[0].mask(varying, weight @ values / weight.sum())


def _ramps(generators: Assets) -> pd.Series:
    """The share of p_nom by which output may change, where a case can hold that limit."""
    up = generators.series("ramp_limit_up").fillna(1).clip(upper=1)
    down = generators.series("ramp_limit_down").fillna(1).clip(upper=1)
    started = generators.column("p_init").notna()
    held = _held(generators, "ramps", ((up < 1) | (down < 1)).any() & (started | (len(up) > 1)))
    uneven = held & (varies(up) | (up != down).any() | started)
    what = "ramp limits that vary, differ up and down, or start from p_init"
    generators.ledger.cannot_hold("ramps", what, uneven)
    return up.iloc[0].where(held & ~uneven)


def _budgets(generators: Assets, available: pd.DataFrame) -> pd.Series:
    """The highest mean output in MW, where e_sum_max can bind and a case can hold it."""
    hours = generators.network.snapshot_weightings["generators"]
    energy = generators.column("e_sum_max") * generators.sign()
    held = _held(generators, "energy-limits", energy < hours @ available)
    return (energy / hours.sum()).where(held)


def _held(generators: Assets, kind: str, limited: pd.Series) -> pd.Series:
    """Which limits across snapshots stay. They need the snapshots to be equally long hours."""
    what = f"generators with {kind.replace('-', ' ')}"
    if varies(generators.network.snapshot_weightings[["objective", "generators"]]).any():
        what += " across snapshots of unequal weight"
    elif kind not in generators.ledger.named:
        return limited
    generators.ledger.cannot_hold(kind, what, limited)
    return limited & False
