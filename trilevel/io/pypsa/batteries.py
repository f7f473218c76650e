"""A store between a charging and a discharging link, as in PyPSA-Eur, as the storage of a case."""

from typing import Any

import numpy as np
import pandas as pd

from trilevel.case.fields import EFFICIENCY, NOT_NEGATIVE, SHARE, Range
from trilevel.io.pypsa.assets import NOISE, Assets, varies
from trilevel.io.pypsa.owners import find_owners
from trilevel.io.pypsa.storage import initial_level

RANGES = {"efficiency": EFFICIENCY, "standing_loss": SHARE, "sign": Range("1", 1, 1)}
RANGES |= dict.fromkeys(("p_nom", "p_max_pu", "e_max_pu", "e_initial"), NOT_NEGATIVE)
UNUSED = ("p_min_pu", "e_min_pu", "marginal_cost_quadratic", "marginal_cost_storage", "delay")


def read_batteries(parts: list[Assets], owner: Any, hours: pd.Series) -> pd.DataFrame:
    """The case's storage variables, from the stores and their chargers and dischargers."""
    stores, chargers, dischargers = parts
    if stores.table.empty:
        return pd.DataFrame()
    report, firm = stores.report, find_owners(stores, owner)
    unfit = {"without an owner (give them one, as you do the generators)": firm == ""}
    held = report.carry("storage", "stores", pd.Series(True, firm.index), unfit)
    for part in parts:
        part.table = part.table[held.to_numpy()]
        _check(part)

    energy = (stores.capacity() * stores.series("e_max_pu").min()).to_numpy()
    (taken, into, charging), (drawn, out_of, discharging) = _link(chargers), _link(dischargers)
    own = stores.mean(stores.numbers("marginal_cost")).to_numpy()
    loss = stores.mean(stores.series("standing_loss"))
    initial = initial_level(stores, stores.table["e_initial"], "e_cyclic", loss, energy, hours)
    # A case pays only for what is given. That is all that was stored, if none is lost or left.
    per_stored = charging / into - own  # PyPSA pays the store's own cost back when it fills
    what = "stores with a marginal_cost of their own or of charging, unless cyclic and lossless"
    inexact = (abs(per_stored) > NOISE) & (initial.notna() | (loss > 0))
    report.cannot_hold("storage-rules", what, inexact)
    columns = {
        "storage_firm": firm[held],
        "storage_node": stores.table["bus"],
        "power": drawn * out_of,
        "energy": energy,
        "charge_power": taken,
        "charge_efficiency": into,
        "discharge_efficiency": out_of,
        "standing_loss": loss,
        "storage_cost": (per_stored + own + discharging) / out_of,
        "cycle": "all",
        "initial": initial,
    }
    table = pd.DataFrame(columns)
    idle = (table["power"] == 0) & (table["charge_power"] == 0)
    report.note("Skipped stores whose links have no capacity", idle)
    return table[~idle]


def _link(links: Assets) -> list[Any]:
    """The MW that each can take in, its efficiency, and its cost for each MWh taken in."""
    size = links.capacity() * links.series("p_max_pu").min()
    means = (links.mean(links.numbers(name)) for name in ("efficiency", "marginal_cost"))
    return [values.to_numpy() for values in (size, *means)]


def _check(part: Assets) -> None:
    """Record what a store, or one of its links, has beyond a size, an efficiency and a cost."""
    report, what = part.report, f"the batteries' {part.words}"
    rules = {f"with {name}": part.series(name).fillna(0).any() for name in UNUSED}
    rules |= {f"with {name}": part.series(name).notna().any() for name in ("p_set", "e_set")}
    rules |= {f"whose {x} varies": varies(part.series(x)) for x in (*RANGES, "marginal_cost")}
    rules["with ramp limits"] = (np.minimum(*part.ramp_limits()) < np.inf).any()
    fuel = part.table["carrier"].map(part.static("carriers")["co2_emissions"]).fillna(0)
    rules["whose carrier has co2_emissions"] = (fuel != 0) & (part.name == "stores")
    for why, mask in rules.items():
        report.cannot_hold("storage-rules", f"{what} {why}", mask)
    for name in part.table.columns.intersection(list(RANGES)):
        wrong = part.table.index[~RANGES[name].holds(part.numbers(name)).all()]
        report.fault(
            f"{name} is out of range for {what}", wrong, f"Make it {RANGES[name].wording}."
        )
    part.flag_commitment()
