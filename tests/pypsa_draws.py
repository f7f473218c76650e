"""Draw small networks over all the attributes of PyPSA's tables, and solve each in both programs.

    python tests/pypsa_draws.py FIRST LAST

compares the seeds from FIRST up to LAST, and counts the outcomes.
"""

import logging
import sys
import warnings
from collections import Counter, defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
from pypsa_networks import GIVEN, assert_same_answer, optimise, pypsa, with_elastic_demand

import trilevel

inf = np.inf
NOMINAL = {"generators": "p", "storage_units": "p", "links": "p", "lines": "s", "transformers": "s"}
COMPONENTS = (*NOMINAL, "buses", "carriers", "loads", "stores", "shunt_impedances")
BUSES = ["a", "b", "c", "d"]
# The weightings objective, stores and generators, and how often they are drawn.
WEIGHTINGS = [
    *[([3, 3, 3], [2, 2, 2], [3, 3, 3])] * 26,
    *[([1, 4, 2], [1, 4, 2], [2, 8, 4])] * 12,
    ([1, 1, 1], [1, 2, 1], [1, 1, 1]),
    ([1, 1, 1], [1, 1, 1], [1, 2, 1]),
]

# An attribute that is not listed takes a value by its type, so one that PyPSA adds is drawn too.
# A tuple is a range, and a list holds choices.
VALUES = {
    "bus|bus0|bus1": BUSES,
    "buses.carrier": ["AC", "DC", "dc", "electricity"],
    "lines.carrier|links.carrier": ["AC", "DC"],
    "generators.carrier": ["gas", "coal", "wind"],
    "storage_units.carrier": ["wind", "wind", "gas"],
    "lines.type": ["Al/St 240/40 4-bundle 380.0"],
    "transformers.type": ["160 MVA 380/110 kV", "100 MVA 220/110 kV"],
    "model": ["pi"],
    "control": ["PV", "Slack"],
    "v_nom": (200, 400),
    "co2_emissions": (-0.3, 0.4),
    "lines.x": [-4, 3, 25],
    "lines.r|length": (1, 30),
    "lines.s_nom": [0, 15, 60, inf],
    "links.p_nom": [0, 15, inf],
    "p_nom|s_nom|e_nom|p_nom_max|s_nom_max|p_nom_set|s_nom_set|p_init": (20, 90),
    "p_nom_min|s_nom_min|p_nom_mod|s_nom_mod|state_of_charge_initial|inflow|p_set": (1, 18),
    "loads.p_set": [-12, 0, 30, 70, 110],
    "generators.p_max_pu": (0.4, 2.5),
    "generators.p_min_pu": [-0.1, *[0.1, 0.2, 0.3] * 3],
    "links.p_min_pu": [-1, -0.4, 0, 0.1],
    "storage_units.p_min_pu": [-1.2, -0.4, 0],
    "sign": [-1, *[0.5, 0.8, 2] * 3],
    "marginal_cost": (-2, 60),
    "capital_cost|fom_cost": (5, 200),
    "storage_units.marginal_cost": (-1, 6),
    "overnight_cost": (1e4, 4e5),
    "lifetime": (20, 40),
    "e_sum_max|e_sum_min": (30, 200),
    "ramp_limit_up|ramp_limit_down": [0.02, 0.1, 0.3, 1, 1.2],
    "max_hours": (0.2, 4),
    "standing_loss|discount_rate": (0.01, 0.2),
    "phase_shift_min": (-5, 0),
    "v_ang_max": (0.05, 0.4),
}
VALUES = {key: value for keys, value in VALUES.items() for key in keys.split("|")}
# Changes that matter most together, or that would be rare among so many attributes.
TOGETHER = [
    "generators ramp_limit_up ramp_limit_down",
    "generators ramp_limit_up ramp_limit_down p_max_pu",
    "generators p_nom_extendable capital_cost p_nom_min p_nom_max",
    "generators p_nom_extendable capital_cost p_max_pu p_min_pu sign",
    "generators p_nom_extendable overnight_cost",
    "generators p_nom_set",
    "generators marginal_cost_quadratic sign",
    "generators marginal_cost",
    "generators e_sum_max p_max_pu",
    "generators p_set",
    "storage_units state_of_charge_initial standing_loss inflow",
    "storage_units cyclic_state_of_charge standing_loss max_hours",
    "storage_units p_nom_extendable capital_cost",
    "lines s_nom_extendable capital_cost",
    "lines x s_nom s_max_pu",
    "links p_nom p_min_pu p_max_pu",
    "loads p_set",
    "buses carrier",
]


@cache
def plain():
    """Four buses in two loops, with one of nearly everything. It imports whole."""
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Carrier", ["AC", "DC", "wind", "gas", "coal"], co2_emissions=[0, 0, 0, 0.2, 0.34])
    n.add("Bus", BUSES, v_nom=380)
    ends = {"bus0": ["a", "b", "a", "c"], "bus1": ["b", "c", "c", "d"]}
    impedance = {"x": [10, 14, 9, 20], "r": [1, 2, 8, 3], "length": 40}
    n.add("Line", ["ab", "bc", "ac", "cd"], s_nom=[70, 60, 30, 40], **ends, **impedance)
    n.add("Transformer", "bd", bus0="b", bus1="d", x=0.01, r=0.002, s_nom=50)
    n.add("Link", "ad", bus0="a", bus1="d", p_nom=15, p_min_pu=-1)
    n.add(
        "Generator",
        ["lignite", "steam", "turbine", "mill"],
        bus=["a", "a", "c", "b"],
        carrier=["coal", "coal", "gas", "wind"],
        firm=["A", "A", "B", "C"],
        p_nom=[50, 40, 60, 40],
        marginal_cost=[14, 14, 47, 1],
        efficiency=[0.4, 0.4, 0.5, 1],
    )
    n.generators_t.p_max_pu["mill"] = [0.9, 0.1, 0.5]
    efficiency = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95}
    n.add("StorageUnit", "dam", bus="d", firm="D", p_nom=20, max_hours=2, **efficiency)
    load = pd.DataFrame({"town": [40.0, 110, 70], "port": [30.0, 60, 25]}, n.snapshots)
    n.add("Load", load.columns, bus=["c", "d"], p_set=load)
    n.add("Store", "tank", bus="b", e_nom=10, active=False)
    n.add("ShuntImpedance", "coil", bus="b")
    return n


@cache
def attributes():
    """Each input of each component, as PyPSA's own tables list them."""
    tables = ((name, plain().components[name].defaults) for name in COMPONENTS)
    return [
        (name, attribute)
        for name, table in tables
        for attribute in table.index[table["status"].str.startswith("Input")]
        if attribute != "name"
    ]


def draw(seed):
    """A network, and what was changed. Consecutive seeds take all the attributes in turn."""
    rng, n, changed = np.random.default_rng(seed), plain().copy(), ["generators", "stores"]
    n.snapshot_weightings[["objective", "stores", "generators"]] = 1.0 * rng.choice(WEIGHTINGS).T
    every = attributes()
    groups = [every[k % len(every)] for k in (seed, rng.integers(len(every)))]
    for name, *group in groups + [text.split() for text in rng.choice(TOGETHER, 3)]:
        component, value = n.components[name], None
        asset = rng.choice(component.static.index)
        changed.append(str(asset))
        # PyPSA takes a set size only for an asset that is active and extendable.
        for letter in (attribute[0] for attribute in group if attribute.endswith("_nom_set")):
            component.static.loc[asset, ["active", f"{letter}_nom_extendable"]] = True
        if "overnight_cost" in group:
            group += ["discount_rate", "lifetime"]
        for attribute in group:
            if attribute != "ramp_limit_down" or value is None:
                value = draw_value(rng, component, asset, attribute)
            if np.ndim(value):
                component.dynamic[attribute][asset] = value
            else:
                component.static.loc[asset, attribute] = value
                if attribute in component.dynamic:
                    component.dynamic[attribute].drop(columns=asset, errors="ignore", inplace=True)
    return n, changed


def draw_value(rng, component, asset, attribute):
    kind = component.defaults.loc[attribute, "type"]
    if kind == "boolean":
        return not plain().components[component.name].static.loc[asset, attribute]
    usual = {"string": ["other"], "int": [1, 2]}.get(kind, (0.1, 0.9))
    values = VALUES.get(f"{component.list_name}.{attribute}", VALUES.get(attribute, usual))
    often = attribute in ("marginal_cost", "p_set", "p_max_pu", "s_max_pu", "inflow")
    size = 3 if "series" in kind and rng.random() < (0.5 if often else 0.07) else None
    return rng.uniform(*values, size) if isinstance(values, tuple) else rng.choice(values, size)


def optimise_together(networks):
    """Each network's optimum, or None. They share a model, as each takes seconds to build."""
    joint = plain().copy()
    joint.snapshot_weightings = networks[0].snapshot_weightings
    for name in set(COMPONENTS) - {"carriers"}:
        parts = {f"{k}/": n.components[name] for k, n in enumerate(networks)}
        tables = [part.static.rename(lambda x, k=k: k + x) for k, part in parts.items()]
        for k, table in zip(parts, tables, strict=True):
            table.update(k + table.filter(regex=r"^bus\d?$"))
        joint.components[name].static = pd.concat(tables)
        series = joint.components[name].dynamic
        for key in series:
            series[key] = pd.concat(
                [x.dynamic[key].add_prefix(k) for k, x in parts.items()], axis=1
            )
    try:
        optimise(joint)
    except (AssertionError, KeyError, ValueError):
        if (half := len(networks) // 2) == 0:
            return [None]
        return optimise_together(networks[:half]) + optimise_together(networks[half:])
    for k, n in enumerate(networks):
        for name, key in (("generators", "p"), ("buses", "marginal_price")):
            own = n.components[name].static.index
            solved = joint.components[name].dynamic[key].reindex(columns=f"{k}/" + own)
            n.components[name].dynamic[key] = solved.set_axis(own, axis=1)
        for name, letter in NOMINAL.items():
            table, column = n.components[name].static, f"{letter}_nom_opt"
            table[column] = joint.components[name].static[column][f"{k}/" + table.index].to_numpy()
    return networks


def convert(trial, **given):
    """The case, or None if a refusal names something that was changed."""
    try:
        return trilevel.from_pypsa(trial.n, **GIVEN, invest=trial.seed % 3 > 0, **given)
    except trilevel.CaseError as error:
        # A bus's or a carrier's attributes show in the assets that depend on it.
        names = trial.changed + list(trial.n.lines.index) * bool({*BUSES} & {*trial.changed})
        others = ["No bus has a load", "min_output makes it run more"]  # these name no asset
        if not any(text in str(error) for text in [*others, *map(repr, names)]):
            raise
        return None


def judge(trial, theirs):
    case, n = trial.case, trial.n
    if theirs is None:
        return "no optimum in PyPSA"
    if case.attrs["left_out"]:  # expansion, so import what PyPSA has built
        for name, letter in NOMINAL.items():
            column = f"{letter}_nom_opt"
            n.components[name].static[column] = theirs.components[name].static[column]
        if (case := convert(trial)) is None:
            return "refused"
    ours = trilevel.equilibrium(case, trial.tax, market="competitive")
    try:
        assert_same_answer(case, ours, n, theirs)
    except AssertionError as error:
        return f"seed {trial.seed} differs: {error}"
    return "agreed"


def compare(seeds):
    """Count the outcomes of some draws."""
    outcomes, batches = Counter(), defaultdict(list)
    for seed in seeds:
        n, changed = draw(seed)
        trial = SimpleNamespace(seed=seed, n=n, changed=changed, tax=20 * (seed % 2))
        trial.case = convert(trial, leave_out="expansion")
        if trial.case is None:
            outcomes["refused"] += 1
        else:
            batches[n.snapshot_weightings.to_numpy().tobytes()].append(trial)
    for trials in batches.values():
        optima = optimise_together([with_elastic_demand(x.n, x.tax) for x in trials])
        outcomes.update(map(judge, trials, optima))
    return outcomes


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    seeds, total = range(*map(int, sys.argv[1:])), Counter()
    for start in range(0, len(seeds), 50):
        total += compare(seeds[start : start + 50])
        print(f"Up to seed {seeds[start : start + 50][-1]}: {dict(total)}", flush=True)
