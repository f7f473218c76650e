"""The certified search against the exact path."""

import numpy as np
import pytest
import variants
from pencil import switching_monopoly
from pytest import approx

import trilevel


@pytest.mark.parametrize("aim", [{"weight": 0.4}, {"damage": 50}, {"emission_cap": 400}])
@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_the_bound_and_the_open_taxes_hold_the_optimum(aim, gap):
    exact = trilevel.solve(variants.nordic(), **aim)
    found = trilevel.solve(variants.nordic(), **aim, method="search", gap=gap)
    assert (found.attrs["status"], found.attrs["method"]) == ("optimal", "search")
    lowest, highest = sorted([found["objective"].item(), found.attrs["bound"]])
    assert lowest * (1 - 1e-9) <= exact["objective"] <= highest * (1 + 1e-9)
    assert highest - lowest <= gap * highest
    assert found.attrs["open_taxes"][0] <= exact["tax"] <= found.attrs["open_taxes"][1]


def test_a_jump_and_a_level_stretch():
    at_jump = trilevel.solve(switching_monopoly(), 0.4, method="search")
    assert (at_jump["tax"], at_jump["objective"]) == (approx(4, abs=1e-3), approx(0.4, rel=1e-4))
    level = trilevel.solve(trilevel.load_case("duopoly"), 0.2, method="search")
    assert level["tax"].item() == approx(6, abs=0.01)
    assert level.attrs["open_taxes"][1] == np.inf


def test_a_solve_that_does_not_converge_is_tried_again(monkeypatch):
    monkeypatch.setattr("trilevel.methods.search.PART", 0)  # or the polish would mend it
    monkeypatch.setattr("trilevel.lcp.interior.STEPS", (0.01, 0.9))
    found = trilevel.solve(variants.nordic(), 0.4, method="search")
    assert found.attrs["status"] == "optimal"
    assert found["objective"].item() == approx(17726.354, rel=1e-4)


def test_a_time_out_is_no_optimum():
    found = trilevel.solve(variants.nordic(), 0.4, method="search", time_limit=0, max_tax=100)
    assert found.attrs["status"] == "time_limit"
    assert found["objective"] < 17726.35 < found.attrs["bound"] < np.inf
    assert found.attrs["open_taxes"][0] < 22.6 < found.attrs["open_taxes"][1]


def test_a_cap_out_of_reach_and_a_floor():
    found = trilevel.solve(switching_monopoly(), emission_cap=1, max_tax=5, method="search")
    assert found.attrs["reason"].startswith("No tax up to 5 €/t holds emissions to 1 t/h")
    with pytest.raises(ValueError, match="cannot hold min_renewable_share"):
        trilevel.solve(switching_monopoly(), 0.4, min_renewable_share=0.1, method="search")


def test_emissions_that_must_go_on_end_the_search():
    case = switching_monopoly()
    case["min_output"].loc[{"source": "coal"}] = 0.1
    case["min_output"] = case["min_output"].where(case["capacity"] > 0)

    def more(model, _):
        model.add_constraints(model.variables["production"].sum() >= 2, name="least")

    found = trilevel.solve(case, 0, method="search", extend=more)
    assert found["total_emissions"].item() == approx(1.5)


def test_the_frontier_is_as_accurate_as_it_says():
    exact, rough = (trilevel.frontier(variants.nordic(), method=x) for x in ("path", "search"))
    assert 0 < rough.attrs["accuracy"] <= 0.01
    for total in ("total_production", "total_emissions"):
        error = np.interp(exact["tax"], rough["tax"], rough[total]) - exact[total]
        assert abs(error).max() <= rough.attrs["accuracy"] * exact[total].max()


def test_auto_searches_where_a_block_is_large_and_the_path_has_a_limit(monkeypatch):
    for name in ("dispatch.QUICK", "dispatch.PRACTICAL", "running.PRACTICAL"):
        monkeypatch.setattr(f"trilevel.{name}", 10)
    monkeypatch.setattr("trilevel.methods.path.TRACEABLE", 10)
    case = variants.yearly_water()
    assert trilevel.solve(case, 0.4).attrs["method"] == "search"
    assert trilevel.equilibrium(case, 3).attrs["method"] == "qp"
    with pytest.raises(ValueError, match="the path's limit is 10"):
        trilevel.solve(case, 0.4, method="path")


@pytest.mark.parametrize("aim", [{"weight": 0.4}, {"damage": 50}, {"emission_cap": 400}])
def test_auto_traces_what_the_search_leaves_open(monkeypatch, aim):
    exact = trilevel.solve(variants.nordic(), **aim)
    monkeypatch.setattr("trilevel.running.DENSE", -1)  # as on a grid with many full lines
    found = trilevel.solve(variants.nordic(), **aim)
    assert found.attrs["method"] == "search"
    assert found.attrs["open_taxes"] == approx([exact["tax"].item()] * 2, rel=1e-9)
    assert found.attrs["bound"] == approx(exact["objective"].item(), rel=1e-9)
    assert found["total_emissions"].item() == approx(exact["total_emissions"].item())


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
def test_one_solve_at_a_jump_gives_the_cleaner_side(market):
    taxes = [4 - 1e-4, 4, 4 + 1e-7]
    result = trilevel.equilibrium(switching_monopoly(), taxes, market=market, method="qp")
    assert result["total_emissions"].values == approx([4, 2, 2], abs=1e-4)
