"""Make a case from a PyPSA network."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.case.cells import as_text
from trilevel.case.check import CaseError, check_case
from trilevel.faults import listing
from trilevel.io.pypsa.assets import select, varies
from trilevel.io.pypsa.branches import read_lines, read_links, read_positions
from trilevel.io.pypsa.demand import read_demand
from trilevel.io.pypsa.ledger import Ledger
from trilevel.io.pypsa.merging import TIES, merge_plants
from trilevel.io.pypsa.opening import open_network
from trilevel.io.pypsa.plants import read_plants

if TYPE_CHECKING:
    from pypsa import Network

Reference: TypeAlias = float | Mapping[str, float] | pd.Series | pd.DataFrame


def from_pypsa(
    network: "Network | str | PathLike",
    *,
    owner: str | Mapping[str, str] | pd.Series,
    price: Reference,
    elasticity: Reference,
    renewable: Iterable[str],
    emissions: Mapping[str, float] | None = None,
    leave_out: str | Iterable[str] = (),
) -> xr.Dataset:
    """Make a case from a PyPSA network. This needs the extra ``pypsa``.

    Buses become nodes, carriers become sources, and transformers count as lines. Each snapshot
    becomes a day, with the objective's weighting. If generators have ramp limits or an
    ``e_sum_max``, the snapshots are instead the hours 0, 1, ... of one day.

    A firm's generators of one carrier at one bus add up if their cost and emissions agree. If not,
    they are the sources ``gas``, ``gas #2`` and so on, cheapest first. Extendable assets take
    their optimised capacity. Where a line and a transformer share a name, every transformer's name
    gains the prefix ``transformer``.

    Parameters
    ----------
    network
        A ``pypsa.Network``, which is never changed, or the path of its netCDF file or CSV folder.
        Its marginal costs should hold no carbon price, as the tax comes on top of them.
    owner
        Each generator's firm: a mapping from generator to firm, or the name of a column of the
        generators or, failing that, of the buses.
    price
        €/MWh at which consumers take PyPSA's load: a number, a mapping or Series by bus, a Series
        by snapshot, or a DataFrame such as ``network.buses_t.marginal_price``.
    elasticity
        The price elasticity of demand at that point, in the same forms. Its sign is ignored.
    renewable
        The carriers that are renewable.
    emissions
        t/MWh of electricity, by carrier. Any other carrier takes its ``co2_emissions`` over the
        generator's ``efficiency``. PyPSA's default is 0, so a carrier that has 0 there must be
        named here or in `renewable`.
    leave_out
        What to do without, of the things that a case cannot hold; the error names those that the
        network has, and says what leaving each out means. ``"all"`` accepts any, with a warning.
        The kinds are ``storage``, ``sectors``, ``plant-links``, ``processes``,
        ``global-constraints``, ``expansion``, ``commitment``, ``must-run``, ``ramps``,
        ``energy-limits``, ``demand-bids``, ``load-shedding``, ``negative-loads``,
        ``quadratic-costs``, ``varying-costs``, ``varying-limits``, ``link-losses``,
        ``link-costs``, ``phase-shifts`` and ``weightings``.

    Returns
    -------
    xarray.Dataset
        A checked case. ``attrs["left_out"]`` lists what was left out, and
        ``attrs["assumptions"]`` every other step, such as skipping an inactive line.

    Raises
    ------
    CaseError
        With every fault, and all that a case cannot hold and `leave_out` does not name.
    """
    ledger, renewable = Ledger(_names("leave_out", leave_out)), _names("renewable", renewable)
    if not isinstance(emissions, Mapping | pd.Series | None):
        raise CaseError("emissions must be a mapping from carrier to t/MWh, such as {'gas': 0.4}.")
    rates = {} if emissions is None else dict(emissions.items())
    network = open_network(network, ledger.notes)
    weight = _weights(network, ledger)
    nodes, assets = select(network, ledger)
    plants, available = read_plants(assets["generators"], weight, owner, renewable, rates)
    demand = read_demand(assets["loads"], nodes, price, elasticity)
    tables = {
        "node": read_positions(network, nodes, ledger),
        "line": read_lines(assets["lines"], assets["transformers"]),
        "link": read_links(assets["links"]),
    }
    ledger.stop_if_faulty()

    case = merge_plants(plants, available, nodes)
    case.update({name: (("node", "snapshot"), values) for name, values in demand.items()})
    for dim, table in tables.items():
        if len(table):
            case.coords[dim] = table.index.to_numpy(object)
            case.update({name: (dim, column.to_numpy()) for name, column in table.items()})
    case = _place_in_time(case, weight, ledger)
    for name, value in {"price": price, "elasticity": elasticity}.items():
        shown = as_text(value) if np.isscalar(value) else "given by bus or snapshot"
        ledger.notes.append(f"The reference {name} is {shown}.")
    return check_case(case).assign_attrs(ledger.close())


def _names(argument: str, given: Any) -> list[str]:
    """One name, or several. A mapping is refused, as its values would be ignored."""
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise CaseError(f"{argument} must be a name or a list of names, or [] for none.")
    return [given] if isinstance(given, str) else [str(name) for name in given]


def _weights(network: Any, ledger: Ledger) -> pd.Series:
    """The weight of each snapshot. Nothing else can be read unless there is one line of time."""
    if network.has_scenarios:
        raise CaseError(
            f"A case cannot hold the scenarios {listing(network.scenarios)}. "
            "Choose one with network.get_scenario(name)."
        )
    if len(network.periods) > 1:
        raise CaseError(
            f"A case cannot hold the investment periods {listing(network.periods)}. Choose one "
            f"with network.copy(investment_periods=[{network.periods[0]}])."
        )
    weight, hours = (network.snapshot_weightings[name] for name in ("objective", "generators"))
    unusable = ~(np.isfinite(weight) & (weight > 0))
    ledger.fault(
        "The objective's weighting is not above 0 in the snapshots",
        unusable,
        "Give each a weight, or drop it with network.set_snapshots.",
    )
    if not unusable.any() and varies((hours / weight).to_frame()).any():
        what = "snapshot weightings that are not in proportion"
        ledger.cannot_hold("weightings", what, ["objective", "generators"])
    return weight.astype(float).mask(unusable, 1.0)


def _place_in_time(case: xr.Dataset, weight: pd.Series, ledger: Ledger) -> xr.Dataset:
    """Snapshots as days, which are solved alone; or as hours, if some limit ties them together."""
    days = [str(snapshot) for snapshot in weight.index.get_level_values(-1)]
    if len(days) > 1 and any(name in case for name in TIES):
        ledger.notes.append("The snapshots are the hours of one day, as limits tie them together.")
        case = case.rename_dims(snapshot="hour").assign_coords(hour=range(len(days)), day=days[:1])
        return case.assign(weight=("day", [1.0]))
    case = case.rename_dims(snapshot="day").assign_coords(day=days)
    return case.assign(weight=("day", weight.to_numpy()))
