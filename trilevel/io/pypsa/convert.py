"""Make a case from a PyPSA network."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.case import CaseError, check_case, with_defaults
from trilevel.case.cells import as_text
from trilevel.faults import listing
from trilevel.io.pypsa.assets import select, stack, varies
from trilevel.io.pypsa.batteries import read_batteries
from trilevel.io.pypsa.branches import read_lines, read_links, read_positions
from trilevel.io.pypsa.demand import read_demand
from trilevel.io.pypsa.import_report import ImportReport
from trilevel.io.pypsa.merging import merge_plants
from trilevel.io.pypsa.opening import open_network
from trilevel.io.pypsa.plants import read_plants
from trilevel.io.pypsa.storage import read_storage

if TYPE_CHECKING:
    from pypsa import Network

Reference: TypeAlias = float | Mapping[str, float] | pd.Series | pd.DataFrame
HOURLY = ("ramp", "max_capacity_factor")
"""The limits that hold within a day, and so need the snapshots to be its hours."""


def from_pypsa(
    network: "Network | str | PathLike",
    *,
    owner: str | Mapping[str, str] | pd.Series,
    price: Reference,
    elasticity: Reference,
    renewable: Iterable[str],
    emissions: Mapping[str, float] | None = None,
    leave_out: str | Iterable[str] = (),
    invest: bool = False,
) -> xr.Dataset:
    """Make a case from a PyPSA network. This needs the extra ``pypsa``.

    Buses become nodes, carriers become sources, and transformers count as lines. Each snapshot
    becomes a day, with the objective's weighting; storage cycles over all of them. If they are
    equally long, and generators have ramp limits or an ``e_sum_max``, they are instead the hours
    0, 1, ... of one day. Storage units, ``p_min_pu`` and ``p_set``, quadratic and varying costs,
    and varying limits carry over. A bus's load is fixed demand whenever it is below 0.

    A store that is alone on its bus, with one link from a node and one link back to it, becomes
    storage under the store's name. That is how PyPSA-Eur builds batteries and hydrogen stores.

    A firm's generators of one carrier at one bus add up if their cost and emissions agree. If not,
    they are the sources ``gas``, ``gas #2`` and so on, cheapest first. Extendable assets take
    their optimised capacity. Where a line and a transformer share a name, every transformer's name
    gains the prefix ``transformer``; so with ``store`` beside a storage unit. As in PyPSA, flows
    divide by ``x`` where the buses' carrier is exactly ``AC``, and by ``r`` elsewhere.

    Parameters
    ----------
    network
        A ``pypsa.Network``, which is never changed, or the path of its netCDF file or CSV folder.
        Its marginal costs should hold no carbon price, as the tax comes on top of them.
    owner
        The firm of each generator, storage unit and store: a mapping from its name to a firm, or
        the name of a column of its own table or, failing that, of the buses.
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
        What to do without. The error names all that the network has and a case cannot hold, and
        says what leaving each out means. A kind that is named here is left out wholly, even where
        a case could hold it. ``"all"`` leaves out only what a case cannot hold, with a warning.
        The kinds are ``storage``, ``storage-rules``, ``sectors``, ``plant-links``, ``processes``,
        ``global-constraints``, ``expansion``, ``commitment``, ``must-run``, ``ramps``,
        ``energy-limits``, ``demand-bids``, ``load-shedding``, ``negative-loads``,
        ``quadratic-costs``, ``varying-costs``, ``varying-limits``, ``link-losses``,
        ``link-costs``, ``closed-lines``, ``phase-shifts`` and ``weightings``.
    invest
        Let the firms build extendable generators, from ``p_nom_min`` up to ``p_nom_max``. PyPSA's
        cost of capacity is for the span of the snapshots, and is scaled to a year. ``expansion``
        then concerns only the other extendable assets.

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
    report, renewable = ImportReport(_names("leave_out", leave_out)), _names("renewable", renewable)
    if not isinstance(emissions, Mapping | pd.Series | None):
        raise CaseError("emissions must be a mapping from carrier to t/MWh, such as {'gas': 0.4}.")
    rates = {} if emissions is None else dict(emissions.items())
    network = open_network(network)
    weight, weightings = _weights(network, report), network.snapshot_weightings
    nodes, assets, batteries = select(network, report)
    plants = read_plants(assets["generators"], owner, renewable, rates, bool(invest))
    demand = read_demand(assets["loads"], nodes, price, elasticity)
    hours = weight * weightings["stores"].sum() / weight.sum()
    storage, inflow = read_storage(assets["storage_units"], owner, hours)
    storage = stack(storage, read_batteries(batteries, owner, hours), "store")
    inflow = {name: x.reindex(columns=storage.index, fill_value=0.0) for name, x in inflow.items()}
    parts = {
        "node": (read_positions(network, nodes, report), {}),
        "line": read_lines(assets["lines"], assets["transformers"]),
        "link": read_links(assets["links"]),
        "storage": (storage, inflow),
    }
    # A case has one weight for each day, so those in use must be multiples of the objective's.
    if (weightings["objective"] > 0).all():
        in_use = ["generators", "stores"] if len(storage) else ["generators"]
        ratios = weightings[in_use].div(weight, axis=0)
        what = "snapshot weightings that are not in proportion to the objective's"
        report.cannot_hold("weightings", what, varies(ratios))
    report.stop_if_faulty()

    case = merge_plants(*plants, nodes, storage["storage_firm"])
    case.update({name: (("node", "snapshot"), values) for name, values in demand.items()})
    for dim, (table, series) in parts.items():
        if len(table):
            case.coords[dim] = table.index.to_numpy(object)
            case.update({name: (dim, column.to_numpy()) for name, column in table.items()})
            for name, values in series.items():
                timed = xr.Variable((dim, "snapshot"), values.to_numpy().T)
                case[name] = timed if varies(values).any() else timed.min("snapshot")
    case = _place_in_time(case, weight, hours, report)
    for name, value in {"price": price, "elasticity": elasticity}.items():
        shown = as_text(value) if np.isscalar(value) else "given by bus or snapshot"
        report.notes.append(f"The reference {name} is {shown}.")
    return with_defaults(check_case(case)).assign_attrs(report.close())


def _names(argument: str, given: Any) -> list[str]:
    """One name, or several. A mapping is refused, as its values would be ignored."""
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise CaseError(f"{argument} must be a name or a list of names, or [] for none.")
    return [given] if isinstance(given, str) else [str(name) for name in given]


def _weights(network: Any, report: ImportReport) -> pd.Series:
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
    weight = network.snapshot_weightings["objective"]
    unusable = ~(np.isfinite(weight) & (weight > 0))
    remedy = "Give each a weight, or drop it with network.set_snapshots."
    report.fault("The objective's weighting is not above 0 in the snapshots", unusable, remedy)
    report.fault("A weighting is blank in", network.snapshot_weightings.isna().any(axis=1), remedy)
    return weight.astype(float).mask(unusable, 1.0)


def _place_in_time(
    case: xr.Dataset, weight: pd.Series, hours: pd.Series, report: ImportReport
) -> xr.Dataset:
    """Snapshots as days; or as the hours of one day, if some limit ties them together so."""
    days = [str(snapshot) for snapshot in weight.index.get_level_values(-1)]
    time = {"weight": weight.to_numpy(), "duration": hours.to_numpy(), "order": range(len(days))}
    if len(days) > 1 and any(name in case for name in HOURLY):
        report.notes.append("The snapshots are the hours of one day, as limits tie them together.")
        case = case.rename_dims(snapshot="hour").assign_coords(hour=range(len(days)), day=days[:1])
        time = {"weight": [1.0], "duration": [hours.sum()], "order": [0]}
    else:
        case = case.rename_dims(snapshot="day").assign_coords(day=days)
    needed = time if "storage" in case.dims else ["weight"]
    return case.assign({name: ("day", np.array(time[name], float)) for name in needed})
