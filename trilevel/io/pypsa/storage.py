"""PyPSA's storage units as the storage of a case."""

from typing import Any

import numpy as np
import pandas as pd

from trilevel.case.fields import EFFICIENCY, FINITE, NOT_NEGATIVE, POSITIVE, SHARE, Range
from trilevel.io.pypsa.assets import NOISE, Assets, varies
from trilevel.io.pypsa.owners import find_owners

SET_POINTS = ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set")
OTHER_COSTS = ("marginal_cost_quadratic", "marginal_cost_storage", "spill_cost")
SHARES = ("efficiency_store", "efficiency_dispatch", "standing_loss")


def read_storage(
    units: Assets, owner: Any, hours: pd.Series
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The case's storage variables: a row for each unit, and the inflow in each snapshot."""
    if units.table.empty:
        return pd.DataFrame(columns=["storage_firm"]), {}
    firm = find_owners(units, owner)
    everything = pd.Series(True, units.table.index)
    units.drop(~units.report.carry("storage", units.words, everything, _unfit(units, firm, hours)))
    capacity = units.capacity()
    units.skip("without capacity", capacity == 0)

    table, sign = units.table, units.sign()
    size = capacity[table.index] * sign
    energy = table["max_hours"] * size
    charging, discharging, loss = (units.mean(units.series(name)) for name in SHARES)
    intake = -units.series("p_min_pu").max() * size
    inflow = units.series("inflow") * sign
    start = table["state_of_charge_initial"] * sign
    initial = initial_level(units, start, "cyclic_state_of_charge", loss, energy, hours)

    fuel = units.static("carriers")["co2_emissions"]
    constants = ("p_max_pu", "p_min_pu", "marginal_cost", *SHARES)
    rules = {
        **{f"with a {name}": units.series(name).notna().any() for name in SET_POINTS},
        **{f"with a {name}": units.series(name).fillna(0).any() for name in OTHER_COSTS},
        **{f"whose {name} varies": varies(units.series(name)) for name in constants},
        "with an inflow below 0": (inflow < 0).any(),
        "that lose all they take in": (charging == 0) & (intake > 0),
        "whose carrier has co2_emissions": table["carrier"].map(fuel).fillna(0) != 0,
    }
    for what, mask in rules.items():
        units.report.cannot_hold("storage-rules", f"storage units {what}", mask)
    columns = {
        "storage_firm": firm[table.index],
        "storage_node": table["bus"],
        "power": units.series("p_max_pu").min() * size,
        "energy": energy,
        "charge_power": intake.where(charging > 0, 0.0).abs(),  # no -0.0 in a table
        "charge_efficiency": charging.where(charging > 0, 1.0),
        "discharge_efficiency": discharging,
        "standing_loss": loss,
        "storage_cost": units.mean(units.series("marginal_cost")) / sign,
        "cycle": "all",
        "initial": initial,
    }
    return pd.DataFrame(columns), {"inflow": inflow.clip(lower=0)} if inflow.any(axis=None) else {}


def _unfit(units: Assets, firm: pd.Series, hours: pd.Series) -> dict[str, Any]:
    """The units that a case cannot hold at all, by the reason."""
    ranges = {
        "sign": POSITIVE,
        **dict.fromkeys(
            ("p_nom", "p_max_pu", "max_hours", "state_of_charge_initial"), NOT_NEGATIVE
        ),
        **dict.fromkeys(("marginal_cost", "inflow"), FINITE),
        **dict.fromkeys(("efficiency_store", "standing_loss"), SHARE),
        "efficiency_dispatch": EFFICIENCY,
        "p_min_pu": Range("a finite number, 0 or less", high=0),
    }
    return {
        "without an owner (give them one, as you do the generators)": firm == "",
        "in snapshots of no length (give the weighting 'stores', in hours)": not hours.sum() > 0,
        "with a piecewise marginal_cost": units.curved("marginal_cost"),
        **{
            f"whose {name} is not {allowed.wording}": ~allowed.holds(units.series(name)).all()
            for name, allowed in ranges.items()
        },
    }


def initial_level(
    assets: Assets, start: pd.Series, flag: str, loss: pd.Series, energy: Any, hours: pd.Series
) -> pd.Series:
    """The case's `initial`: blank where the column `flag` makes the level end where it began."""
    table = assets.table
    cyclic = table[flag]
    if len(assets.network.periods):  # a rule per period prevails
        restarts = table.filter(like="initial_per_period").any(axis=1)
        cyclic = table[f"{flag}_per_period"] | cyclic & ~restarts
    # PyPSA spares the initial level the first step's standing loss, and a case does not.
    initial = (start / (1 - loss) ** hours.iloc[0]).mask(start == 0, 0.0).mask(cyclic)
    what = f"{assets.words} that start fuller than a step's standing_loss leaves them"
    assets.report.cannot_hold("storage-rules", what, initial > energy * (1 + NOISE))
    return np.minimum(initial, energy)
