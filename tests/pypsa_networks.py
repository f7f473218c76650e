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


def with_elastic_demand(network, tax=0.0, price=PRICE, elasticity=ELASTICITY):
    """A copy in which fuels are taxed, and each load can give way or grow at a quadratic cost."""
    n = network.copy()
    plants = n.generators
    rate = plants["carrier"].map(n.carriers["co2_emissions"]) / plants["efficiency"]
    plants["marginal_cost"] += tax * rate
    load = n.get_switchable_as_dense("Load", "p_set").add_suffix(" response")
    n.add(
        "Generator",
        load.columns,
        bus=n.loads["bus"].to_numpy(),
        p_nom=20 * load.max(),
        p_min_pu=-1,
        marginal_cost=price,
        marginal_cost_quadratic=price / (abs(elasticity) * load) / 2,
    )
    return n


def optimise(n, **options):
    """Solve without the regularisation that would blur HiGHS's prices."""
    exact = {"qp_regularization_value": 0, "time_limit": 20}
    assert n.optimize(solver_name="highs", solver_options=exact, **options) == ("ok", "optimal")
    return n
