"""PyPSA's buses, lines, transformers and links as the grid of a case."""

from typing import Any

import numpy as np
import pandas as pd

from trilevel.case.fields import LATITUDE, LONGITUDE
from trilevel.io.pypsa.assets import NOISE, Assets, stack, steady, varies
from trilevel.io.pypsa.import_report import ImportReport
from trilevel.io.pypsa.opening import with_impedances

FAR_FROM_ORIGIN = 10
"""Degrees. If all other buses are further from (0, 0), a bus there has no position of its own."""


Branches = tuple[pd.DataFrame, dict[str, pd.DataFrame]]
"""The variables that are constant, by branch; and the limits, by snapshot and branch."""


def read_lines(lines: Assets, transformers: Assets) -> Branches:
    """Lines and transformers alike, as the case's line variables."""
    report, grid = lines.report, with_impedances(lines.network)
    for assets in (lines, transformers):
        assets.table = grid.components[assets.name].static.loc[assets.table.index]
    typed = transformers.table["type"] != ""  # a standard type overrides any series
    shifted = transformers.series("phase_shift").fillna(0).any()
    shifted |= typed & (transformers.table["phase_shift"] != 0)
    shifted |= transformers.column("phase_shift_min") < transformers.column("phase_shift_max")
    report.cannot_hold("phase-shifts", "transformers that shift the phase", shifted)

    limits = [_limits(lines), _limits(transformers)]
    unrated = (lines.table["s_nom"] == 0) & ~lines.table["s_nom_extendable"]
    report.fault(
        "s_nom is 0 for all the lines",
        unrated & unrated.all() & (len(unrated) > 1),
        "In MATPOWER that means no limit, but in PyPSA no flow. Set s_nom to inf for no limit, "
        "or active to False for a line that is out of service.",
    )
    table = stack(lines.table, transformers.table, "transformer")
    limit = pd.concat(limits, axis=1).set_axis(table.index, axis=1)

    carrier, mesh = _topology(table, lines.static("buses")["carrier"])
    x, r = (table[column].astype(float) for column in ("x_pu_eff", "r_pu_eff"))
    # Without a loop the flows do not depend on the impedance, so a missing r does no harm.
    direct = (carrier != "AC") & (mesh.duplicated(keep=False) | (r != 0))
    what = "Took r, as PyPSA does unless the buses' carrier is exactly 'AC', for the branches"
    report.note(what, direct & (carrier != "DC"))
    reactance = x.mask(direct, r)
    report.fault(
        "The impedance is 0, blank or infinite for the lines or transformers",
        (reactance == 0) | ~np.isfinite(reactance),
        "Give each an x or a standard type; a transformer needs s_nom too. PyPSA takes r in place "
        "of x unless the buses' carrier is exactly 'AC'.",
    )
    closed = (limit == 0).T
    blocking = (closed & ~closed.groupby(mesh).transform("all")).any(axis=1)
    report.cannot_hold("closed-lines", "lines that block a loop with a limit of 0", blocking)
    columns = {"line_from": table["bus0"], "line_to": table["bus1"], "reactance": reactance}
    return pd.DataFrame(columns), {"line_capacity": limit}


def _limits(assets: Assets) -> pd.DataFrame:
    """(snapshot, branch): the MW that each line, or each transformer, can carry."""
    report, name = assets.report, assets.name
    _drop_loops(assets)
    capacity, x = assets.capacity(), assets.table["x_pu_eff"].astype(float)
    assets.skip("with no circuits", np.isinf(x) & (capacity == 0))
    table = assets.table
    limit = _megawatts(assets.numbers("s_max_pu"), capacity[table.index])
    report.fault(f"s_max_pu is below 0 for the {name}", (limit < 0).any(), "Make it 0 or more.")
    # The angle across a branch is its flow times its reactance, so a limit on one limits the other.
    by_angle = np.radians(table["v_ang_max"].astype(float)) / x[table.index].abs()
    by_angle = by_angle.where(assets.column("carrier", "AC") == "AC").fillna(np.inf)
    report.note(f"Lowered the capacity to meet v_ang_max for {name}", by_angle < limit.max())
    limit = np.minimum(limit, by_angle.to_numpy())
    varying = report.carry("varying-limits", f"{name} whose s_max_pu varies", varies(limit))
    return steady(limit, limit.min(), ~varying)


def _topology(branches: pd.DataFrame, carrier: pd.Series) -> tuple[pd.Series, pd.Series]:
    """By branch: its island's carrier, which to PyPSA is that of the island's first bus; and a
    number that it shares with just the branches that lie on a loop with it."""
    import networkx

    ends = list(zip(branches["bus0"], branches["bus1"], strict=True))
    graph = networkx.Graph(ends)
    islands = (carrier[carrier.index.isin(buses)] for buses in networkx.connected_components(graph))
    first = {bus: island.iloc[0] for island in islands for bus in island.index}
    meshes = enumerate(networkx.biconnected_component_edges(graph))
    mesh = {frozenset(pair): k for k, pairs in meshes for pair in pairs}
    meshes_of_branches = pd.Series([mesh[frozenset(x)] for x in ends], branches.index)
    return branches["bus0"].map(first), meshes_of_branches


def read_links(links: Assets) -> Branches:
    """Links between nodes, as the case's link variables."""
    capacity = links.capacity()
    links.flag_commitment()
    forward = _megawatts(links.numbers("p_max_pu"), capacity)
    reverse = _megawatts(-links.numbers("p_min_pu"), capacity)
    lossy = ((links.numbers("efficiency") - 1).abs() > NOISE).any()
    lossy |= links.column("delay", 0) != 0
    forced = (np.minimum(forward, reverse) < -NOISE) | links.series("p_set").notna()
    squared = links.series("marginal_cost_quadratic").fillna(0)
    for kind, what, mask in (
        ("link-losses", "with an efficiency other than 1, or a delay", lossy),
        ("link-costs", "with a marginal cost", links.numbers("marginal_cost").any()),
        ("quadratic-costs", "with a quadratic cost", squared.any()),
        ("must-run", "with p_min_pu above 0, p_max_pu below 0, or a p_set", forced.any()),
        ("ramps", "with ramp limits", (np.minimum(*links.ramp_limits()) < np.inf).any()),
    ):
        links.report.cannot_hold(kind, f"links {what}", mask)
    varying = varies(forward) | varies(reverse)
    varying = links.report.carry("varying-limits", "links whose limits vary", varying)
    _drop_loops(links)  # only now: one with a loss is not idle
    table = links.table[["bus0", "bus1"]].set_axis(["link_from", "link_to"], axis=1)
    return table, {
        name: steady(limit, limit.min(), ~varying)[table.index].clip(lower=0).abs()  # no -0.0
        for name, limit in (("link_capacity", forward), ("link_capacity_reverse", reverse))
    }


def _megawatts(share: pd.DataFrame, capacity: pd.Series) -> pd.DataFrame:
    return (share * capacity).mask(share == 0, 0.0)  # none of an infinite capacity is 0


def _drop_loops(assets: Assets) -> None:
    assets.skip("from a bus to itself", assets.table["bus0"] == assets.table["bus1"])


def read_positions(network: Any, nodes: pd.Index, report: ImportReport) -> pd.DataFrame:
    """Longitude and latitude, blank where the buses have none."""
    buses = network.components["buses"].static.loc[nodes]
    x, y = buses["x"].to_numpy(float), buses["y"].to_numpy(float)
    unset = (x == 0) & (y == 0)  # PyPSA's default
    unset &= np.nanmin(np.hypot(x, y)[~unset], initial=np.inf) > FAR_FROM_ORIGIN
    unset |= np.isnan(x) | np.isnan(y)
    off_map = nodes[~(LONGITUDE.holds(x) & LATITUDE.holds(y) | unset)]
    report.note("Took no positions, as x and y are not degrees at the buses", off_map)
    return pd.DataFrame({"lon": x, "lat": y}, nodes)[~unset & off_map.empty].reindex(nodes)
