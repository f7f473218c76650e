"""PyPSA networks for the tests, and PyPSA's own answer to compare with."""

import logging
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

with warnings.catch_warnings(action="ignore"):
    pypsa = pytest.importorskip("pypsa", reason="needs the extra 'pypsa'")
pypsa.options.general.allow_network_requests = False
pypsa.options.params.optimize.log_to_console = False
pypsa.options.params.optimize.include_objective_constant = False
logging.getLogger("pypsa").setLevel(logging.WARNING)

# What PyPSA itself is told about the future of pandas.
QUIET = pytest.mark.filterwarnings(
    "ignore::FutureWarning:pypsa", "ignore::DeprecationWarning:pypsa"
)
PRICE, ELASTICITY = 50.0, -0.5
GIVEN = {"owner": "firm", "price": PRICE, "elasticity": ELASTICITY, "renewable": ["wind"]}


def meshed(seed=0):
    """Two voltage levels in one loop, a DC triangle, an island behind links, and parallel lines."""
    return _meshed(seed).copy()


@cache
def _meshed(seed):
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
    n.snapshot_weightings.loc[:, :] = np.array([[1], [4], [2]])

    def series(names, low, high):
        return pd.DataFrame(rng.uniform(low, high, (3, len(names))), n.snapshots, names)

    n.add("Carrier", ["AC", "DC", "wind", "gas", "coal"], co2_emissions=[0, 0, 0, 0.2, 0.34])
    n.add(
        "Bus",
        ["a", "b", "c", "d", "NO", "p", "q", "r"],
        v_nom=[380, 380, 220, 220, 380, 320, 320, 320],
        carrier=["AC"] * 5 + ["DC"] * 3,
        x=np.arange(8.0) + 5,
        y=55,
    )
    n.add(
        "Line",
        ["ab", "ab2", "cd", "pq", "qr", "rp"],
        bus0=["a", "b", "c", "p", "q", "r"],
        bus1=["b", "a", "d", "q", "r", "p"],
        type=["", "Al/St 240/40 4-bundle 380.0", "", "", "", ""],
        length=100,
        x=rng.uniform(10, 30, 6) * [1, 0, 1, 1, 1, 1],
        r=rng.uniform(1, 5, 6) * [1, 0, 1, 1, 1, 1],
        s_nom=rng.uniform(40, 120, 6),
        s_max_pu=0.7,
    )
    n.add(
        "Transformer",
        ["ac", "bd"],
        bus0=["a", "b"],
        bus1=["c", "d"],
        x=[0.1, 0.15],
        s_nom=[120, 90],
        tap_ratio=[1.05, 1],
    )
    n.add(
        "Link",
        ["ap", "qNO", "rd", "NOb"],
        bus0=["a", "q", "r", "NO"],
        bus1=["p", "NO", "d", "b"],
        p_nom=rng.uniform(40, 100, 4),
        p_max_pu=0.9,
        p_min_pu=[-1, -0.5, -1, 0],
    )
    n.add(
        "Generator",
        ["old gas", "new gas", "coal", "peaker"],
        bus=["c", "c", "a", "NO"],
        carrier=["gas", "gas", "coal", "gas"],
        firm=["A", "A", "B", "C"],
        p_nom=rng.uniform(1, 2, 4) * [100, 100, 400, 50],
        marginal_cost=rng.uniform(0, 5, 4) + np.array([55, 40, 20, 70]),
        efficiency=[0.4, 0.55, 0.38, 0.35],
    )
    wind = ["hill", "shore", "sea"]
    n.add(
        "Generator",
        wind,
        bus=["NO", "NO", "p"],
        carrier="wind",
        firm="C",
        p_nom=[100, 150, 60],
        p_max_pu=series(wind, 0.1, 0.9),
    )
    loads = ["b", "c", "d", "NO", "mill"]
    n.add("Load", loads, bus=[*loads[:4], "b"], p_set=series(loads, 80, 160))
    return n


def dense(n, component, attribute):
    return n.get_switchable_as_dense(component, attribute)


def emission_rates(n):
    """(snapshot, generator): tonnes for each unit of dispatch."""
    fuel = n.generators["carrier"].map(n.carriers["co2_emissions"]).fillna(0)
    return fuel / dense(n, "Generator", "efficiency")


def net_load(n):
    """(snapshot, bus), for the buses that ever take power."""
    taken = dense(n, "Load", "p_set") * -n.loads["sign"] * n.loads["active"]
    load = taken.T.groupby(n.loads["bus"]).sum().T
    return load.loc[:, (load > 0).any()]


def with_elastic_demand(network, tax=0.0, price=PRICE, elasticity=ELASTICITY):
    """A copy in which fuels are taxed, and each load can give way or grow at a quadratic cost."""
    n = network.copy()
    n.generators_t.marginal_cost = dense(n, "Generator", "marginal_cost") + tax * emission_rates(n)
    load = net_load(n).clip(lower=0)
    buses, load = load.columns.to_numpy(), load.add_suffix(" response")
    n.add(
        "Generator",
        load.columns,
        bus=buses,
        p_nom=1,
        p_max_pu=load,
        p_min_pu=-20 * load,
        marginal_cost=price,
        marginal_cost_quadratic=price / (abs(elasticity) * load.where(load > 0, 1)) / 2,
    )
    return n


def assert_same_answer(case, ours, network, theirs, atol=1e-3):
    """Prices, loads, emissions and each firm's output, against `with_elastic_demand(network)`."""
    load = net_load(network)
    buses, weight = list(load.columns), network.snapshot_weightings["objective"]
    taken = load.clip(lower=0) - theirs.generators_t.p[load.add_suffix(" response").columns].values
    price = ours["price"].sel(node=buses).values.reshape(len(buses), -1).T
    buying = taken.to_numpy() > 0.1  # elsewhere the price need not be unique
    expected = theirs.buses_t.marginal_price[buses].to_numpy()
    np.testing.assert_allclose(price[buying], expected[buying], atol=atol, rtol=0)

    def mean(values):
        return weight @ values / weight.sum()

    plants = network.generators
    dispatch = theirs.generators_t.p.reindex(columns=plants.index).fillna(0)
    tonnes = mean(dispatch * emission_rates(network)).sum()
    assert ours["total_emissions"].item() == pytest.approx(tonnes, abs=atol)
    output = mean(dispatch * plants["sign"]).groupby(plants["firm"]).sum()
    by_firm = ours["production"].weighted(case["weight"]).mean(set(ours.dims) & {"day", "hour"})
    by_firm = by_firm.sum(["source", "node"]).to_series().reindex(output.index, fill_value=0)
    np.testing.assert_allclose(by_firm, output, atol=atol, rtol=0)


def optimise(n, **options):
    """Solve without the regularisation that would blur HiGHS's prices, or else with a trace."""
    exact = {"qp_regularization_value": 0, "time_limit": 20}
    status = n.optimize(solver_name="highs", solver_options=exact, **options)
    if status[1] == "internal_solver_error":
        status = n.optimize.solve_model(solver_options=exact | {"qp_regularization_value": 1e-9})
    assert status == ("ok", "optimal")
    return n
