"""The part of a network that makes up the power market, one component at a time."""

from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from trilevel.faults import listing
from trilevel.io.pypsa.import_report import ImportReport

ELECTRIC = ("ac", "dc", "", "electricity", "electric", "power", "low voltage")
"""Carriers of buses that are nodes. So is any bus at the end of a line or a transformer."""
NOMINAL = dict.fromkeys(("generators", "storage_units", "links"), "p_nom")
NOMINAL |= dict.fromkeys(("lines", "transformers"), "s_nom") | {"stores": "e_nom"}
NOISE = 1e-9
"""Shares and ratios closer than this count as equal."""


class Assets:
    """The assets of one component that are in service. The network is only ever read."""

    def __init__(self, network: Any, name: str, report: ImportReport) -> None:
        self.network, self.name, self.report = network, name, report
        self.words = name.replace("_", " ")
        component = network.components[name]
        self.table, self.dynamic = component.static, component.dynamic
        self.curves = component.piecewise
        if "active" in self.table and len(self.table):
            period = network.periods[0] if len(network.periods) else None
            self.skip("that are inactive", ~component.get_active_assets(period).astype(bool))
        ends = self.ends()
        lost = ~ends.isin([*self.static("buses").index, ""]).all(axis=1)
        lost |= (ends.iloc[:, :2] == "").any(axis=1)
        remedy = "Add the bus, or mend its name; from CSV files PyPSA reads NA as no name."
        report.fault(f"No such bus for the {self.words}", lost, remedy)
        self.drop(lost)

    def static(self, component: str) -> pd.DataFrame:
        """The whole table of any component of the network."""
        return self.network.components[component].static

    def ends(self) -> pd.DataFrame:
        """The buses of each asset. An unused end is ''."""
        return self.table.filter(regex=r"^bus\d*$").fillna("")

    def drop(self, mask: pd.Series) -> None:
        self.table = self.table[~mask.reindex(self.table.index).to_numpy(bool)]

    def take(self, names: pd.Series) -> "Assets":
        """Split off some of the assets."""
        part = copy(self)
        part.table, self.table = self.table.loc[names].copy(), self.table.drop(names)
        return part

    def skip(self, why: str, mask: pd.Series) -> None:
        """Go on without assets that do nothing in PyPSA either."""
        self.report.note(f"Skipped {self.words} {why}", mask)
        self.drop(mask)

    def remove(self, kind: str, what: str, mask: pd.Series) -> None:
        """Go on without assets that a case cannot hold."""
        self.report.cannot_hold(kind, what, mask)
        self.drop(mask)

    def column(self, name: str, default: Any = np.nan) -> pd.Series:
        """A static attribute, which this component may not have."""
        return self.table[name] if name in self.table else pd.Series(default, self.table.index)

    def series(self, name: str) -> pd.DataFrame:
        """(snapshot, asset): an attribute's time series, or else its static value."""
        snapshots, names = self.network.snapshots, self.table.index
        values = np.tile(self.column(name).to_numpy(float), (len(snapshots), 1))
        if name in self.dynamic and len(varying := names.intersection(self.dynamic[name].columns)):
            values[:, names.get_indexer(varying)] = self.dynamic[name][varying].reindex(snapshots)
        return pd.DataFrame(values, snapshots, names, copy=False)

    def numbers(self, name: str) -> pd.DataFrame:
        """As `series`, for an attribute that needs a finite number in every snapshot."""
        values = self.series(name)
        finite = np.isfinite(values)
        for what, which, remedy in (
            ("blank or infinite", ~finite.all(), "Give a number for every snapshot."),
            ("a piecewise curve", self.curved(name), "Give each segment as an asset of its own."),
        ):
            self.report.fault(f"{name} is {what} for the {self.words}", which, remedy)
        return values.where(finite, 1.0)  # a stand-in, so that the other checks can run

    def curved(self, name: str) -> pd.Series:
        """Which assets give an attribute as a piecewise curve."""
        names = self.curves[name].columns.get_level_values(0) if name in self.curves else []
        return self.table.index.to_series().isin(names)

    def sign(self) -> pd.Series:
        """MW fed in per unit of dispatch: 1, −1 for a consumer, or 0.001 to count in kW."""
        return self.numbers("sign").iloc[0]

    def mean(self, values: pd.DataFrame) -> pd.Series:
        """Over the snapshots, by the objective's weightings. A constant keeps every digit."""
        weight = self.network.snapshot_weightings["objective"]
        return values.iloc[0].mask(varies(values), weight @ values / weight.sum())

    def capacity(self, growing: pd.Series | bool = False, hint: str = "") -> pd.Series:
        """MW: what is installed or, for an extendable asset, what PyPSA has chosen to build.

        An asset that is `growing` starts from the least that PyPSA would leave it.
        """
        nominal, report = NOMINAL[self.name], self.report
        capacity, least, most, chosen, best = (
            self.column(nominal + end).astype(float) for end in ("", "_min", "_max", "_set", "_opt")
        )
        free = self.table[f"{nominal}_extendable"].astype(bool)
        capacity = capacity.mask(free & growing, least.clip(lower=0))
        free &= ~(free & growing)
        # A stored network need not say that it is solved, but until then every optimum is 0.
        if any((self.static(name)[f"{x}_opt"] > 0).any() for name, x in NOMINAL.items()):
            report.note(f"Took {nominal}_opt for extendable {self.words}", free)
            fits = best.clip(chosen.fillna(least), chosen.fillna(most))
            report.fault(
                f"{nominal}_opt is out of date for the {self.words}",
                free & (~np.isclose(best, fits, rtol=1e-3, atol=0.1) | self._added_since(nominal)),
                f"Optimise the network again, or give each a {nominal} and make it not extendable.",
            )
            capacity = capacity.mask(free, best.clip(lower=0))
        else:
            report.cannot_hold("expansion", f"extendable {self.words}{hint}", free & chosen.isna())
            capacity = chosen.where(free).fillna(capacity)
        endless = np.isinf(capacity) & (self.name not in ("lines", "links"))
        unusable = endless | ~(capacity >= 0)
        report.fault(
            f"{nominal} is blank, negative or infinite for the {self.words}",
            unusable,
            "Give a capacity of 0 or more; only that of a line or a link may be inf.",
        )
        return capacity.mask(unusable, 1.0)

    def _added_since(self, nominal: str) -> Any:
        """Which assets the last optimisation did not size. Only one in memory can tell."""
        if (model := getattr(self.network, "_model", None)) is None:
            return False
        name = f"{self.network.components[self.name].name}-{nominal}"
        sized = model.variables[name].indexes["name"] if name in model.variables else []
        return ~self.table.index.isin(sized)

    def ramp_limits(self) -> list[pd.DataFrame]:
        """Up and down, as shares of p_nom. To PyPSA a blank is 1 if a limit on switching is set."""
        limits = []
        for way, switch in (("up", "start_up"), ("down", "shut_down")):
            blank = (self.series(f"ramp_limit_{switch}") * 0 + 1).fillna(np.inf)
            limits.append(self.series(f"ramp_limit_{way}").fillna(blank))
        return limits

    def flag_commitment(self) -> None:
        """Record the generators or links that are switched on and off."""
        committed = self.column("committable", False) | self.column("maintainable", False)
        what = f"{self.name} with unit commitment or maintenance"
        self.report.cannot_hold("commitment", what, committed)


def varies(values: pd.DataFrame) -> pd.Series:
    """Which assets' values differ between snapshots."""
    return values.max() - values.min() > NOISE * values.abs().min()


def steady(values: pd.DataFrame, constant: Any, which: pd.Series) -> pd.DataFrame:
    """The series, but with a constant for some of the assets."""
    return pd.DataFrame(np.where(which, constant, values), values.index, values.columns)


def stack(first: pd.DataFrame, second: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """Two components in one table. If they share a name, all of the second's gain a prefix."""
    if second.index.isin(first.index).any():
        second = second.rename(lambda name: f"{prefix} {name}")
    return pd.concat([first, second])


def select(network: Any, report: ImportReport) -> tuple[pd.Index, dict[str, Assets], list[Assets]]:
    """The buses that become nodes, the assets on them, and the parts of the batteries."""
    names = (*NOMINAL, "loads", "processes", "shunt_impedances")
    assets = {name: Assets(network, name, report) for name in names}

    carrier = network.components["buses"].static["carrier"]
    wired = {bus for name in ("lines", "transformers") for bus in assets[name].ends().values.flat}
    electric = carrier.str.casefold().isin(ELECTRIC) | carrier.index.isin(wired)
    inside, batteries = _take_batteries(assets, carrier.index[electric])
    electric = electric.drop(inside)
    nodes, others = electric.index[electric], list(electric.index[~electric])
    report.cannot_hold("sectors", f"buses of {listing(carrier[others].unique(), 5)}", others)

    links = assets["links"]
    outputs = links.ends().drop(columns="bus0").isin(list(nodes)).any(axis=1)
    links.remove(
        "plant-links", "plants stated as links", links.table["bus0"].isin(others) & outputs
    )
    stores = assets.pop("stores").table
    what = "stores, unless alone on a bus with one link from a node and one link back to it"
    report.cannot_hold("sectors", what, stores["bus"].isin(others))
    report.cannot_hold("storage", what, stores["bus"].isin(nodes))
    for each in assets.values():
        elsewhere = each.ends().isin(others).any(axis=1)
        each.remove("sectors", f"{each.words} of other sectors", elsewhere)
    links.remove("processes", "links with a third end", (links.ends() != "").sum(axis=1) > 2)

    report.cannot_hold("processes", "processes", assets["processes"].table.index)
    constraints = network.components["global_constraints"].static.index
    report.cannot_hold("global-constraints", "global constraints", constraints)
    shunts = assets["shunt_impedances"].table.index
    report.note("Skipped shunt impedances, as PyPSA's optimisation does", shunts)
    return nodes, assets, batteries


def _take_batteries(assets: dict[str, Assets], nodes: pd.Index) -> tuple[pd.Series, list[Assets]]:
    """The batteries' own buses; and their stores, chargers and dischargers, row for row."""
    stores, links = assets["stores"], assets["links"]
    attached = pd.concat([each.ends().stack() for each in assets.values()]).value_counts()
    ends = links.table.loc[(links.ends() != "").sum(axis=1) == 2, ["bus0", "bus1"]].reset_index()
    found = stores.table["bus"].reset_index()
    found = found.merge(ends.set_axis(["charger", "node", "bus"], axis=1))
    found = found.merge(ends.set_axis(["discharger", "bus", "node"], axis=1))
    found = found[(found["bus"].map(attached) == 3) & found["node"].isin(nodes)]
    parts = [
        stores.take(found["name"]),
        links.take(found["charger"]),
        links.take(found["discharger"]),
    ]
    parts[0].table["bus"] = found["node"].to_numpy()  # where it trades, and finds an owner
    return found["bus"], parts
