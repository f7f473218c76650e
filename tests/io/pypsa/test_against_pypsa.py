"""An imported network gives the answers that PyPSA gives."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pypsa_draws import compare
from pypsa_networks import (
    ELASTICITY,
    GIVEN,
    PRICE,
    QUIET,
    meshed,
    net_load,
    optimise,
    pypsa,
    with_elastic_demand,
)
from scigrid import assumptions

import trilevel
from trilevel import from_pypsa
from trilevel.case.grid import build_grid

pytestmark = QUIET


def assert_same_market(network, tax, **given):
    """Prices, cost and emissions of the competitive market. Returns both solutions."""
    case = from_pypsa(network, **GIVEN | given)
    ours = trilevel.equilibrium(case, tax, market="competitive")
    theirs = optimise(with_elastic_demand(network, tax))

    buses = network.loads["bus"].unique().tolist()
    assert ours["consumption"].sel(node=buses).min() > 0
    prices = ours["price"].sel(node=buses).values.reshape(len(buses), -1)
    np.testing.assert_allclose(prices.T, theirs.buses_t.marginal_price[buses], atol=1e-5)

    plants, weight = network.generators, network.snapshot_weightings["objective"]
    output = weight @ theirs.generators_t.p[plants.index] / weight.sum()
    mean = ours["production"].mean("hour") if "hour" in ours.dims else ours["production"]
    cost = (mean * case["cost"] * case["weight"]).sum()
    assert cost == pytest.approx(output @ plants["marginal_cost"], rel=1e-7)
    rate = plants["carrier"].map(network.carriers["co2_emissions"]) / plants["efficiency"]
    assert ours["total_emissions"] == pytest.approx(output @ rate, rel=1e-7)
    return ours, theirs


def assert_same_ptdf(case, network):
    ptdf = pd.DataFrame(build_grid(case).ptdf, case["line"].values, case["node"].values)
    network.determine_network_topology()
    compared = 0
    for part in network.sub_networks["obj"]:
        if len(branches := part.branches_i(active_only=True)):
            part.calculate_PTDF()
            rows = [
                f"transformer {name}"
                if kind == "Transformer" and f"transformer {name}" in ptdf.index
                else name
                for kind, name in branches
            ]
            ours = ptdf.loc[rows, part.buses_o]
            np.testing.assert_allclose(ours.sub(ours[part.slack_bus], axis=0), part.PTDF, atol=1e-9)
            compared += len(rows)
    assert compared == (case["line_capacity"] > 0).sum()


def test_competitive_equilibrium_is_pypsas_optimum():
    ours, _ = assert_same_market(meshed(1), 40)
    assert ours["congested"].any()
    assert ours["link_congested"].any()


@pytest.mark.slow
def test_random_networks_agree_or_are_refused_by_name():
    assert compare(range(0, 120, 24)).keys() == {"agreed", "refused"}


def test_ramps_and_energy_limits_carry_over():
    n = meshed()
    n.snapshot_weightings.loc[:, :] = 2
    free = trilevel.equilibrium(from_pypsa(n, **GIVEN), 10, market="competitive")
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down"]] = 0.002
    n.generators.loc["new gas", "e_sum_max"] = 120
    ours, theirs = assert_same_market(n, 10)
    assert ours["hour"].values.tolist() == [0, 1, 2]
    output = theirs.generators_t.p
    assert 2 * output["new gas"].sum() == pytest.approx(120)
    assert output["coal"].diff().abs().max() == pytest.approx(0.002 * n.generators.p_nom["coal"])
    assert abs(ours["total_emissions"] - free["total_emissions"]) > 1


@pytest.mark.slow
def test_angle_limit_is_a_flow_limit():
    if not hasattr(pypsa.optimization.constraints, "define_voltage_angle_constraints"):
        pytest.skip("this PyPSA does not enforce v_ang_max")
    n = meshed()
    n.lines.loc["ab", "v_ang_max"] = 0.1
    ours, _ = assert_same_market(n, 0)
    assert ours["congested"].sel(line="ab").any()


def test_optimised_capacities_carry_over_from_a_network_just_solved():
    n = meshed()
    for table, nominal in ((n.generators, "p_nom"), (n.lines, "s_nom"), (n.links, "p_nom")):
        table[[f"{nominal}_extendable", "capital_cost"]] = True, 5.0
    n.lines.loc["ab", "s_nom_extendable"] = False
    case = from_pypsa(optimise(n), **GIVEN)
    assert case["capacity"].sum() == pytest.approx(n.generators["p_nom_opt"].sum())
    limits = case["line_capacity"].sel(line=list(n.lines.index))
    np.testing.assert_allclose(limits, 0.7 * n.lines["s_nom_opt"])
    np.testing.assert_allclose(case["link_capacity"], 0.9 * n.links["p_nom_opt"])
    assert "Took p_nom_opt for extendable generators" in case.attrs["assumptions"]


def test_ptdf_is_pypsas():
    n = meshed()
    n.add("Transformer", "typed", bus0="a", bus1="d", type="160 MVA 380/110 kV", tap_position=2)
    n.add("Line", "off", bus0="a", bus1="b", x=1, s_nom=10, active=False)
    case = from_pypsa(n, **GIVEN)
    assert case["line_capacity"].sel(line="typed") == 160
    assert_same_ptdf(case, n)


def test_poolco_on_one_node_is_pypsas_cournot_formulation():
    """PyPSA states Cournot play as half the slope times each firm's output squared, as a cost."""
    n = pypsa.Network()
    n.add("Carrier", ["AC", "wind", "gas"], co2_emissions=[0, 0, 0.2])
    n.add("Bus", "only")
    n.add("Load", "town", bus="only", p_set=400)
    n.add(
        "Generator",
        ["wind", "new", "old", "rival", "dear"],
        bus="only",
        carrier=["wind", "gas", "gas", "gas", "gas"],
        firm=["A", "A", "B", "B", "C"],
        p_nom=[60, 200, 300, 50, 500],
        marginal_cost=[0, 30, 38, 25, 45],
        efficiency=[1, 0.55, 0.4, 0.5, 0.35],
    )
    ours = trilevel.equilibrium(from_pypsa(n, **GIVEN), 20)

    def add_markups(network, _):
        model, slope = network.model, PRICE / (abs(ELASTICITY) * 400)
        objective = model.objective.expression
        for plants in n.generators.groupby("firm").groups.values():
            outputs = [model["Generator-p"].sel(name=name, drop=True) for name in plants]
            for one, other in product(outputs, repeat=2):
                objective = objective + (slope / 2 * one * other).sum()
        model.add_objective(objective, overwrite=True)

    theirs = optimise(with_elastic_demand(n, 20), extra_functionality=add_markups)
    by_firm = theirs.generators_t.p.iloc[0].groupby(n.generators["firm"]).sum()
    assert (by_firm > 10).all()
    np.testing.assert_allclose(ours["production"].sum(["source", "node", "day"]), by_firm, 1e-7)
    assert ours["price"].item() == pytest.approx(theirs.buses_t.marginal_price.iloc[0, 0])


# PyPSA's example networks name no owners and no demand curves, so these are assumed.
EXAMPLES = {
    "ac-dc-meshed": {"owner": "country", "leave_out": ["expansion", "global-constraints"]},
    "storage-hvdc": {
        "owner": "bus",
        "leave_out": ["expansion", "global-constraints", "storage", "must-run", "closed-lines"],
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_small_examples_import_and_solve(outside, name):
    paths = [outside / "pypsa" / name / file for file in (name, f"{name}.nc")]
    folder, netcdf = (from_pypsa(path, **GIVEN | EXAMPLES[name]) for path in paths)
    results = [trilevel.solve(case, weight=0.3) for case in (folder, netcdf)]
    assert folder.attrs == netcdf.attrs
    assert [result.attrs["status"] for result in results] == ["optimal"] * 2
    assert results[0]["total_production"] > 0
    np.testing.assert_allclose(results[0]["price"], results[1]["price"], atol=1e-7)
    network = pypsa.Network(paths[1])
    network.lines["active"] = network.lines["s_nom"] > 0  # a closed line is out of service
    assert_same_ptdf(netcdf, network)


def test_stored_flows_follow_from_stored_injections(outside):
    path = outside / "pypsa" / "ac-dc-meshed" / "results-lopf"
    case = from_pypsa(path, **GIVEN | {"owner": "bus", "leave_out": "global-constraints"})
    injection, flow = (pd.read_csv(path / f"{x}.csv") for x in ("buses-p", "lines-p0"))
    ours = injection[case["node"].values].to_numpy() @ build_grid(case).ptdf.T
    np.testing.assert_allclose(ours, flow[case["line"].values], atol=1e-5)
    np.testing.assert_allclose(abs(ours).max(0), case["line_capacity"], atol=1e-5)  # as optimised


@pytest.mark.slow
def test_scigrid_imports_and_solves(outside):
    path = outside / "pypsa" / "scigrid-de" / "scigrid-de"
    network = pypsa.Network(path.with_suffix(".nc"))
    folder, netcdf = (from_pypsa(x, **assumptions(network)) for x in (path, network))
    for name in ("capacity", "cost", "emissions", "availability", "slope", "reactance"):
        np.testing.assert_allclose(folder[name], netcdf[name], rtol=1e-12, atol=1e-15)
    assert dict(netcdf.sizes) == {"firm": 6, "source": 14, "node": 585, "line": 948, "day": 24}
    assert netcdf["capacity"].sum() == pytest.approx(network.generators["p_nom"].sum())
    assert_same_ptdf(netcdf, network)

    result = trilevel.solve(folder.isel(day=[3, 12]), weight=0.4)
    assert result.attrs["status"] == "optimal"
    assert result.attrs["residual"] < 1e-9
    assert result["congested"].any()


def assert_same_prices_and_cost(case, n, tax=0):
    """Each demand curve is moved onto the load and the price of PyPSA's optimum. The market must
    then clear at just that point, and at PyPSA's running cost."""
    load, price = net_load(n), n.buses_t.marginal_price
    point = [xr.DataArray(x[load.columns].values, dims=["day", "node"]) for x in (load, price)]
    load, price = (x.assign_coords(node=load.columns.to_numpy(object)) for x in point)
    intercept = (price + case["slope"] * load.clip(min=0)).reindex_like(case["slope"])
    ours = trilevel.equilibrium(case.assign(intercept=intercept), tax, market="competitive")
    gap = abs(ours["price"] - price).where(load > 0).max().item()
    assert gap < 1e-3

    weight, given = n.snapshot_weightings["objective"], n.storage_units_t.p_dispatch
    cost = n.generators_t.p @ n.generators["marginal_cost"]
    cost += given @ n.storage_units["marginal_cost"]
    plants = (ours["production"] * case["cost"]).sum(["firm", "source", "node"])
    storage = (ours["storage_output"].clip(min=0) * case["storage_cost"]).sum("storage")
    assert given.sum(axis=None) > 100
    hourly = ((plants + storage) @ case["weight"]).item()
    assert hourly == pytest.approx(weight @ cost / weight.sum(), rel=1e-5)
    return ours


@pytest.mark.slow
def test_storage_hvdc_with_its_storage_matches_pypsa(outside):
    n = pypsa.Network(outside / "pypsa" / "storage-hvdc" / "storage-hvdc.nc")
    given = GIVEN | {"owner": "bus", "leave_out": ["global-constraints", "storage-rules"]}
    cap, levels = from_pypsa(optimise(n), **given).attrs["left_out"].splitlines()
    assert cap.endswith("global constraints: 'co2_limit'.")
    assert levels.endswith("with a state_of_charge_set: 'Storage 3', 'Storage 4'.")

    n.storage_units_t.state_of_charge_set[:] = np.nan
    tax = -optimise(n).global_constraints.loc["co2_limit", "mu"]  # the cap's price stands for it
    for invest in (False, True):
        case = from_pypsa(n, **given, invest=invest)
        assert case.attrs["left_out"] == cap
        ours = assert_same_prices_and_cost(case, n, tax)
    built = (case["capacity"] + ours["investment"]).sum().item()
    assert built == pytest.approx(n.generators["p_nom_opt"].sum(), rel=1e-5)


@pytest.mark.slow
def test_scigrid_with_its_pumped_storage_matches_pypsa(outside):
    n = pypsa.Network(outside / "pypsa" / "scigrid-de" / "scigrid-de.nc")
    case = from_pypsa(n, **assumptions(n) | {"leave_out": []})
    assert (case.attrs["left_out"], case.sizes["storage"]) == ("", 38)
    assert n.optimize(solver_name="highs", time_limit=300) == ("ok", "optimal")
    assert_same_prices_and_cost(case, n)
