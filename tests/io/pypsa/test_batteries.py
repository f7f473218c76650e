"""A store between a charging and a discharging link is storage. No other store is."""

import numpy as np
import pandas as pd
import pytest
from pypsa_networks import GIVEN, QUIET, assert_same_answer, optimise, pypsa, with_elastic_demand

import trilevel
from trilevel import CaseError, from_pypsa

pytestmark = QUIET


def draw(seed, count):
    """Islands, each with plants, a town, and a battery of random make."""
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(range(4))
    n.snapshot_weightings = n.snapshot_weightings.mul(rng.integers(1, 4, 4), axis=0)
    n.snapshot_weightings["objective"] *= 3
    towns = pd.Index([f"t{k}" for k in range(count)])
    tanks = towns + " tank"

    def between(low, high):
        return rng.uniform(low, high, count)

    def series(low, high, suffix):
        return pd.DataFrame(rng.uniform(low, high, (4, count)), n.snapshots, towns + suffix)

    def sized(letter, low, high):
        return {
            f"{letter}_nom": between(low, high),
            f"{letter}_nom_min": between(low / 2, low),
            f"{letter}_nom_extendable": rng.random(count) < 0.4,
            f"{letter}_max_pu": between(0.8, 1),
            "capital_cost": between(5, 40),
        }

    n.add("Carrier", ["AC", "battery", "H2", "wind", "gas"], co2_emissions=[0, 0, 0, 0, 0.2])
    n.add("Bus", towns, firm="C")
    n.add("Bus", tanks, carrier=rng.choice(["battery", "H2", "AC"], count))
    n.add("Load", towns, bus=towns, p_set=series(50, 150, ""))
    wind = {"carrier": "wind", "p_nom": 200, "p_max_pu": series(0, 1, " wind")}
    n.add("Generator", towns + " wind", bus=towns, firm="A", marginal_cost=2, **wind)
    gas = {"carrier": "gas", "p_nom": 40, "marginal_cost": between(40, 70)}
    n.add("Generator", towns + " gas", bus=towns, firm="B", **gas)

    is_plain = np.arange(count) % 3 == 0  # cyclic and lossless, so that every cost carries over
    store = {
        "e_cyclic": is_plain | (rng.random(count) < 0.4),
        "e_initial": between(0, 12),
        "standing_loss": np.where(is_plain, 0, between(0, 0.05)),
        "marginal_cost": np.where(is_plain, between(0, 9), 0),
    }
    n.add("Store", tanks, bus=tanks, **store, **sized("e", 40, 120))
    for way, start, end, cost in (
        (" in", towns, tanks, np.where(is_plain, between(0, 5), 0)),
        (" out", tanks, towns, between(0, 5)),
    ):
        link = {"efficiency": between(0.6, 1), "marginal_cost": cost, **sized("p", 10, 40)}
        n.add("Link", (towns + way)[::-1], bus0=start[::-1], bus1=end[::-1])
        n.links.loc[towns + way, list(link)] = pd.DataFrame(link, towns + way)
    return n


def test_under_competition_the_result_is_pypsas_optimum():
    n = draw(0, 12)
    theirs = optimise(with_elastic_demand(n, 20))
    n.stores["e_nom_opt"], n.links["p_nom_opt"] = theirs.stores.e_nom_opt, theirs.links.p_nom_opt
    case = from_pypsa(n, **GIVEN)
    assert case.attrs["left_out"] == ""
    assert (case.sizes["node"], case.sizes["storage"], "link" in case.dims) == (12, 12, False)
    ours = trilevel.equilibrium(case, 20, market="competitive")
    assert_same_answer(case, ours, n, theirs)
    assert (ours["storage_output"].max("day") > 1).sum() > 9

    given = ours["storage_output"].clip(min=0) * case["storage_cost"]
    cost = theirs.links_t.p0 @ n.links.marginal_cost + theirs.stores_t.p @ n.stores.marginal_cost
    assert (given @ case["weight"]).sum() == pytest.approx(cost @ case["weight"].values, rel=1e-5)


@pytest.fixture(scope="module")
def fixed():
    n = draw(0, 9)
    n.stores["e_nom_extendable"] = n.links["p_nom_extendable"] = False
    return n


def test_what_a_battery_cannot_hold_is_refused_by_name(fixed):
    n = fixed.copy()
    n.stores.loc["t0 tank", "e_min_pu"] = 0.1
    n.links.loc["t1 in", "marginal_cost"] = 1.0
    n.links.loc["t2 out", "ramp_limit_up"] = 0.5
    n.links_t.p_max_pu["t3 in"] = [1, 0.5, 1, 1]
    n.links.loc["t4 out", "efficiency"] = 1.2
    n.links.loc["t5 out", "committable"] = True
    n.add("Load", "steelworks", bus="t6 tank", p_set=1)
    n.links.loc["t7 out", "bus1"] = "t8"
    n.buses.loc[["t6 tank", "t7 tank"], "carrier"] = "H2"
    n.stores.loc["t8 tank", "e_nom_extendable"] = True
    with pytest.raises(CaseError) as caught:
        from_pypsa(n, **GIVEN)
    for part in (
        "stores with e_min_pu: 't0 tank'",
        "of charging, unless cyclic and lossless: 't1 tank'",
        "links with ramp limits: 't2 out'",
        "links whose p_max_pu varies: 't3 in'",
        "efficiency is out of range for the batteries' links: 't4 out'",
        "unit commitment or maintenance: 't5 out'",
        "one link back to it: 't6 tank', 't7 tank'",
        "but not one that is fed from a store or from the grid",
        "extendable stores: 't8 tank'",
    ):
        assert part in str(caught.value)


def test_batteries_stand_beside_storage_units_or_are_left_out(fixed, tmp_path):
    n = fixed.copy()
    n.add("StorageUnit", "t0 tank", bus="t1", p_nom=5, inflow=2)
    owner = n.generators["firm"].to_dict() | {"t0 tank": "D", "t1 tank": "E"}
    with pytest.warns(UserWarning, match="stores without an owner.*'t2 tank'"):
        case = from_pypsa(n, **GIVEN | {"owner": owner}, leave_out="all")
    assert case["storage"].values.tolist() == ["t0 tank", "store t0 tank", "store t1 tank"]
    assert case["storage_node"].values.tolist() == ["t1", "t0", "t1"]
    assert case["storage_firm"].values.tolist() == ["D", "D", "E"]
    assert case["inflow"].max("day").values.tolist() == [2, 0, 0]
    trilevel.save_case(case, tmp_path / "case")
    assert trilevel.load_case(tmp_path / "case")["initial"].equals(case["initial"])
    assert "storage" not in from_pypsa(n, **GIVEN, leave_out="storage").dims
