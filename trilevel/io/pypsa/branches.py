"""PyPSA's buses, lines, transformers and links as the grid of a case."""

from typing import Any

import numpy as np
import pandas as pd

from trilevel.case.fields import LATITUDE, LONGITUDE
from trilevel.io.pypsa.assets import NOISE, Assets, varies
from trilevel.io.pypsa.ledger import Ledger
from trilevel.io.pypsa.opening import with_impedances

FAR_FROM_ORIGIN = 10
"""Degrees. If all other buses are further from (0, 0), a bus there has no position of its own."""


def read_lines(lines: Assets, transformers: Assets) -> pd.DataFrame:
    """Lines and transformers alike, as the case's line variables."""
    grid = with_impedances(lines.network, lines.ledger.notes)
    for assets in (lines, transformers):
        assets.table = grid.components[assets.name].static.loc[assets.table.index]
    typed = transformers.table["type"] != ""  # a standard type overrides any series
    shifted = transformers.series("phase_shift").fillna(0).any()
    shifted |= typed & (transformers.table["phase_shift"] != 0)
    shifted |= transformers.column("phase_shift_min") < transformers.column("phase_shift_max")
    lines.ledger.cannot_hold("phase-shifts", "transformers that shift the phase", shifted)

    first, second = _passive(lines), _passive(transformers)
    if len(first.index.intersection(second.index)):
        second = second.rename("transformer {}".format)
    return pd.concat([first, second])


def _passive(assets: Assets) -> pd.DataFrame:
    ledger, name = assets.ledger, assets.name
    _drop_loops(assets)
    table, capacity = assets.table, assets.capacity()
    carrier = assets.network.components["buses"].static["carrier"]
    direct = table["bus0"].map(carrier) == "DC"  # direct current divides by resistance
    reactance = table["x_pu_eff"].mask(direct, table["r_pu_eff"]).astype(float)

    unbuilt = np.isinf(reactance) & (capacity == 0)
    ledger.note(f"Skipped {name} with no circuits", unbuilt)
    ledger.fault(
        f"The impedance is not a finite number above 0 for the {name}",
        ~((reactance > 0) & np.isfinite(reactance) | unbuilt),
        "Give each an x (an r between DC buses) or a standard type; a transformer needs s_nom too.",
    )
    limit = assets.numbers("s_max_pu") * capacity
    ledger.fault(f"s_max_pu is below 0 for the {name}", (limit < 0).any(), "Make it 0 or more.")
    ledger.cannot_hold("varying-limits", f"{name} whose s_max_pu varies", varies(limit))
    # The angle across a branch is its flow times its reactance, so a limit on one limits the other.
    by_angle = np.radians(table["v_ang_max"].astype(float)).mask(direct) / reactance
    ledger.note(f"Lowered the capacity to meet v_ang_max for {name}", by_angle < limit.min())
    columns = {
        "line_from": table["bus0"],
        "line_to": table["bus1"],
        "reactance": reactance,
        "line_capacity": np.fmin(limit.min(), by_angle),
    }
    return pd.DataFrame(columns)[~unbuilt]


def read_links(links: Assets) -> pd.DataFrame:
    """Links between nodes, as the case's link variables."""
    _drop_loops(links)
    capacity = links.capacity()
    links.flag_operating_rules()
    forward, reverse = links.numbers("p_max_pu") * capacity, links.numbers("p_min_pu") * -capacity
    lossy = ((links.numbers("efficiency") - 1).abs() > NOISE).any() | (
        links.column("delay", 0) != 0
    )
    ramped = links.series("ramp_limit_up").notna() | links.series("ramp_limit_down").notna()
    for kind, what, mask in (
        ("link-losses", "links with an efficiency other than 1, or a delay", lossy),
        ("link-costs", "links with a marginal cost", links.numbers("marginal_cost").any()),
        ("must-run", "links with p_max_pu below 0", (forward < 0).any()),
        ("varying-limits", "links whose limits vary", varies(forward) | varies(reverse)),
        ("ramps", "links with ramp limits", ramped.any()),
    ):
        links.ledger.cannot_hold(kind, what, mask)
    columns = {
        "link_from": links.table["bus0"],
        "link_to": links.table["bus1"],
        "link_capacity": forward.min().clip(lower=0).abs(),
        "link_capacity_reverse": reverse.min().clip(lower=0).abs(),  # no -0.0 in a table
    }
    return pd.DataFrame(columns)


def _drop_loops(assets: Assets) -> None:
    loop = assets.table["bus0"] == assets.table["bus1"]
    assets.ledger.note(f"Skipped {assets.name} from a bus to itself", loop)
    assets.drop(loop)


def read_positions(network: Any, nodes: pd.Index, ledger: Ledger) -> pd.DataFrame:
    """Longitude and latitude, or no columns if the buses have none."""
    buses = network.components["buses"].static.loc[nodes]
    x, y = buses["x"].to_numpy(float), buses["y"].to_numpy(float)
    unset = (x == 0) & (y == 0)  # PyPSA's default
    if unset.all():
        return pd.DataFrame(index=nodes)
    unset &= np.nanmin(np.hypot(x, y)[~unset]) > FAR_FROM_ORIGIN
    unset |= np.isnan(x) | np.isnan(y)
    if len(off_map := nodes[~(LONGITUDE.holds(x) & LATITUDE.holds(y) | unset)]):
        ledger.note("Took no positions, as x and y are not degrees at the buses", off_map)
        return pd.DataFrame(index=nodes)
    return pd.DataFrame(
        {"lon": np.where(unset, np.nan, x), "lat": np.where(unset, np.nan, y)}, nodes
    )
