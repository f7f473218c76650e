"""PyPSA's generators as plants: what each can produce, at what cost, and with what emissions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from trilevel.case.fields import FINITE, HOURS_A_YEAR
from trilevel.faults import listing, quote, suggest
from trilevel.io.pypsa.assets import NOISE, Assets, steady, varies
from trilevel.io.pypsa.owners import find_owners

SHEDDING = r"(?i)^(?:load|voll)$|load[ _-]?shed|unserved"
"""PyPSA has no mark for a generator that stands for unmet load, but these names are usual."""
NO_CARRIER = "unspecified"


def read_plants(
    generators: Assets, owner: Any, renewable: list[str], emissions: Mapping, invest: bool
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A row for each generator that can produce; and its availability and cost in each snapshot."""
    capacity, growing = _keep_producers(generators, invest)
    report, table = generators.report, generators.table
    generators.flag_commitment()
    least, most = _output_range(generators, capacity, growing)
    sign = generators.sign()
    peak = most.max().clip(lower=1)  # p_max_pu may exceed 1, and an availability may not
    size = sign * peak  # MW of the case's capacity for each unit of p_nom

    carrier, firm = _carriers(table), find_owners(generators, owner)
    report.fault("No owner is given for the generators", firm == "", "Name a firm for each.")
    rates = _emission_rates(generators, renewable, emissions)
    report.cannot_hold("varying-costs", "generators whose efficiency varies", varies(rates))
    cost = generators.numbers("marginal_cost") / sign
    varying = report.carry("varying-costs", "generators whose cost varies", varies(cost))
    plants = pd.DataFrame(
        {
            "firm": firm,
            "carrier": carrier,
            "node": table["bus"],
            "renewable": carrier.isin(renewable),
            "capacity": capacity * size,
            "cost": generators.mean(cost),
            "emissions": generators.mean(rates),
            "min_output": (least / peak).where(least > 0),
            "cost_slope": _cost_slopes(generators) / sign**2,
            "ramp": _ramps(generators, capacity, most, growing) / peak,
        }
    )
    # Equally long snapshots can be the hours of a day; others must be days.
    budget = "annual_capacity_factor" if _uneven(generators) else "max_capacity_factor"
    plants[budget] = _budgets(generators, capacity, least, most, growing) / peak
    if growing.any():
        plants["investment_cost"] = _yearly_costs(generators, growing) / size
        ceiling = table["p_nom_max"].where(growing & (table["p_nom_max"] < np.inf))
        report.fault(
            "p_nom_max is below p_nom_min for the generators",
            (ceiling < capacity) & ~np.isclose(ceiling, capacity, NOISE, NOISE),
            "Raise p_nom_max, or make the generator not extendable.",
        )
        plants["max_investment"] = (ceiling - capacity).clip(lower=0) * size
    return plants, most / peak, steady(cost, plants["cost"], ~varying)


def _keep_producers(generators: Assets, invest: bool) -> tuple[pd.Series, pd.Series]:
    """Drop the generators that are no plants. Of the rest: their p_nom, and which may grow."""
    report, carrier = generators.report, _carriers(generators.table)
    shedding = carrier.str.contains(SHEDDING) | carrier.index.astype(str).str.contains(SHEDDING)
    generators.remove("load-shedding", "generators that shed load", shedding)
    bidding = (generators.series("p_min_pu") < -NOISE).any()
    bidding &= (generators.series("p_max_pu") <= 0).all()
    consuming = bidding | (generators.sign() <= 0)
    generators.remove("demand-bids", "generators that only consume", consuming)
    growing = generators.table["p_nom_extendable"] & generators.column("p_nom_set").isna() & invest
    lumpy = (generators.table["p_nom_mod"] > 0) | generators.curved("capital_cost")
    what = "investment in modules, or at a piecewise cost, in the generators"
    report.cannot_hold("expansion", what, growing & lumpy)
    growing &= ~lumpy
    capacity = generators.capacity(growing, "" if invest else " without invest=True or --invest")
    report.note(
        "Started from p_nom_min and not p_nom, as PyPSA does, for the generators",
        growing & (capacity != generators.table["p_nom"]),
    )
    idle = (capacity == 0) & ~growing
    generators.skip("without capacity", idle)
    if generators.table.empty:
        report.faults.append("No generator has any capacity. Add one, with a p_nom.")
    return capacity[~idle], growing[~idle]


def _output_range(
    generators: Assets, capacity: pd.Series, growing: pd.Series
) -> tuple[pd.Series, pd.DataFrame]:
    """As shares of p_nom: what must run if it is available, and what is in each snapshot."""
    report = generators.report
    low, high = generators.numbers("p_min_pu"), generators.numbers("p_max_pu")
    consuming = (np.minimum(low, high) < -NOISE).any()
    report.cannot_hold("demand-bids", "generators with p_min_pu or p_max_pu below 0", consuming)
    obliged = generators.column("e_sum_min") > 0
    report.cannot_hold("must-run", "generators with an e_sum_min", obliged)

    planned, high = generators.series("p_set"), high.clip(lower=0)
    floor = np.fmax(low.clip(lower=0), planned / capacity)
    ceiling = np.fmin(high, planned / capacity)
    least, scheduled = floor.max(), planned.notna().any()
    unsteady = ((floor - np.minimum(ceiling, least.to_numpy())).abs() > NOISE).any()
    unfit = {
        "that can be switched off": generators.table["committable"],
        "that may grow past that p_set": growing & scheduled,
        "whose least output varies, or lies above their most": unsteady,
    }
    what = "generators with p_min_pu above 0, or a p_set"
    held = report.carry("must-run", what, (least > NOISE) | scheduled, unfit)
    return least.where(held, 0.0), steady(ceiling, high, ~held).clip(lower=0)


def _cost_slopes(generators: Assets) -> pd.Series:
    """PyPSA's coefficient multiplies the output squared, so the marginal cost rises by twice it."""
    squared = generators.series("marginal_cost_quadratic").fillna(0)
    unfit = {"that varies or is below 0": varies(squared) | (squared < 0).any()}
    what = "generators with a quadratic cost"
    held = generators.report.carry("quadratic-costs", what, squared.any(), unfit)
    return 2 * squared.iloc[0].where(held)


def _yearly_costs(generators: Assets, growing: pd.Series) -> pd.Series:
    """PyPSA's cost of capacity is for the span of its snapshots, and a case's is for a year."""
    network, report = generators.network, generators.report
    cost = network.components["generators"].periodized_cost.to_series()[growing.index]
    report.fault(
        "The cost of new capacity is blank or below 0 for the generators",
        growing & ~(np.isfinite(cost) & (cost >= 0)),
        "Give a capital_cost, or an overnight_cost with a discount_rate and a lifetime.",
    )
    capped = generators.static("buses").filter(regex="^nom_m(in|ax)_").notna().any(axis=1)
    report.cannot_hold("global-constraints", "limits on capacity at the buses", capped)
    if len(network.periods):
        capped = np.isfinite(generators.static("carriers")["max_growth"])
        report.cannot_hold("global-constraints", "a max_growth of the carriers", capped)
    return cost.where(growing) * HOURS_A_YEAR / network.snapshot_weightings["objective"].sum()


def _carriers(table: pd.DataFrame) -> pd.Series:
    return table["carrier"].fillna("").replace("", NO_CARRIER)


def _emission_rates(generators: Assets, renewable: list[str], given: Mapping[str, float]) -> Any:
    """(snapshot, generator): t/MWh of electricity."""
    report, carrier = generators.report, _carriers(generators.table)
    # A mistyped carrier must not pass for an unused one.
    carriers = generators.static("carriers")
    known = dict.fromkeys([*_carriers(generators.static("generators")), *carriers.index])
    report.faults += [
        f"{argument}: the network has no carrier {quote(name)}. {suggest(name, known)}"
        for argument, names in (("renewable", renewable), ("emissions", list(given)))
        for name in names
        if name not in known
    ]
    stated = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").astype(float)
    remedy = f"Make each {FINITE.wording}."
    report.fault("emissions: no usable rate for", stated.index[~FINITE.holds(stated)], remedy)

    per_fuel = carrier.map(carriers["co2_emissions"]).astype(float).fillna(0)
    per_fuel = per_fuel.mask(carrier.isin(stated.index), 0)
    # PyPSA's default is 0, so a 0 may only mean that nobody filled it in.
    unknown = (per_fuel == 0) & ~carrier.isin([*renewable, *stated.index])
    if names := list(carrier[unknown].unique()):
        report.faults.append(
            f"The network gives no co2_emissions for {listing(names, 40)}. Give each in "
            "emissions, as t/MWh of electricity (0 if it is clean), or name it in renewable."
        )
    efficiency = steady(generators.numbers("efficiency"), 1.0, per_fuel == 0)
    report.fault(
        "The efficiency is not above 0 for the generators",
        (efficiency <= 0).any(),
        "Mend it: emissions are the carrier's, divided by it.",
    )
    derived = per_fuel / generators.sign() / efficiency.where(efficiency > 0, 1.0)
    return derived + carrier.map(stated).astype(float).fillna(0)


def _ramps(
    generators: Assets, capacity: pd.Series, most: pd.DataFrame, growing: pd.Series
) -> pd.Series:
    """The share of p_nom by which output may change, where that can bind and a case can hold it."""
    up, down = generators.ramp_limits()
    start = generators.column("p_init").astype(float) / capacity
    jolted = (start + up.iloc[0] < most.iloc[0]) | (start > down.iloc[0])
    jolted |= growing & generators.column("p_init").notna() & (np.minimum(up, down) < np.inf).any()
    # No step can be larger than the highest output, and none leads into the first snapshot.
    peak = most.max().clip(lower=1)
    up, down = (np.minimum(limit, peak.to_numpy()).iloc[1:] for limit in (up, down))
    lopsided = varies(up) | (up != down).any() | jolted
    unfit = {
        "across snapshots of unequal weight": _uneven(generators),
        "that vary, differ up and down, or start from p_init": lopsided,
    }
    binding = (np.minimum(up, down) < peak).any() | jolted
    return up.max().where(generators.report.carry("ramps", "generators with ramps", binding, unfit))


def _budgets(
    generators: Assets, capacity: pd.Series, least: Any, most: pd.DataFrame, growing: pd.Series
) -> pd.Series:
    """The highest mean output as a share of p_nom, where e_sum_max can bind."""
    hours = generators.network.snapshot_weightings["generators"]
    energy = generators.column("e_sum_max").astype(float)
    limited = (energy < hours @ most * capacity) | growing & np.isfinite(energy)
    budget, floor = energy / hours.sum() / capacity, np.minimum(most, least.to_numpy())
    unfit = {
        "that may grow": growing,
        "below their must-run": budget < generators.mean(floor) - 1e-12,
    }
    what = "generators with energy limits"
    return budget.where(generators.report.carry("energy-limits", what, limited, unfit))


def _uneven(generators: Assets) -> bool:
    return bool(varies(generators.network.snapshot_weightings[["objective"]]).item())
