"""Whatever is asked, methods that answer agree, and a refusal names only a method that answers."""

import re
from functools import partial

import pytest
from pencil import pencil_case
from pytest import approx

import trilevel
from trilevel import Subsidy, Tax

FIXED = [Tax(rate=1), Subsidy(sources=["wind"], rate=0.5)]
INSTRUMENTS = {
    "default": None,
    "none": [],
    "fixed": FIXED,
    "subsidy": [Subsidy(sources=["wind"], upper=9)],
    "tax beside fixed": [Tax(upper=9), *FIXED],
    "several": [Tax(upper=9), Subsidy(sources=["wind"], upper=9)],
}
AIMS = {"damage": 6, "weight": 0.6, "emission_cap": 3.5}
METHODS = ("auto", "path", "search", "mpec", "strong-duality", "lcp")
UNITS = [("W", "wind", "a", 9, 1), ("C", "coal", "a", 9, 1), ("C", "gas", "a", 9, 4.2)]
CABLE = {"project": ["cable"], "from": ["b"], "to": ["a"], "capacity": [0.5], "cost": [8760]}
CASES = {
    "plain": pencil_case(UNITS),
    "projects": pencil_case([*UNITS, ("V", "wind", "b", 2, 0)], projects=CABLE),
}


def answers_of(call, names):
    """By method. The advice in each refusal is checked on the way."""
    answers, refusals = {}, {}
    for method in names:
        try:
            answers[method] = call(method=method)
        except ValueError as error:
            refusals[method] = str(error)
    for text in refusals.values():
        if answers:
            assert re.fullmatch(r".*, or use method='(.*)'\.", text)[1] in answers
        else:
            assert text.startswith("No method holds") and "method=" not in text
    assert not answers or "auto" in answers
    return answers


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("floor", [None, 0.6])
@pytest.mark.parametrize("instruments", INSTRUMENTS)
@pytest.mark.parametrize("case", [pytest.param("plain", marks=pytest.mark.slow), "projects"])
def test_solve(case, instruments, floor, aim):
    settings = {aim: AIMS[aim], "min_renewable_share": floor}
    call = partial(trilevel.solve, CASES[case], instruments=INSTRUMENTS[instruments], **settings)
    is_the_papers = (case, instruments) == ("plain", "default")  # test_paper.py has its models
    answers = answers_of(call, METHODS[:4] if is_the_papers else METHODS)
    assert answers or case == "projects"
    for result in answers.values():
        assert result.attrs["status"] == answers["auto"].attrs["status"]
        right = answers["auto"]["objective"].item()
        assert result["objective"].item() == approx(right, rel=2e-4, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("case", CASES)
def test_equilibrium(case):
    call = partial(trilevel.equilibrium, CASES[case], [0, 2], instruments=FIXED)
    first, *others = answers_of(call, ("auto", "path", "qp")).values()
    assert all(x["surplus"].values == approx(first["surplus"].values) for x in others)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("instruments", INSTRUMENTS)
def test_frontier(case, instruments):
    call = partial(trilevel.frontier, CASES[case], instruments=INSTRUMENTS[instruments])
    if instruments in ("none", "fixed", "several"):
        with pytest.raises(ValueError, match="A frontier follows one instrument"):
            call(method="search")
        return
    first, *others = (x["surplus"].values[[0, -1]] for x in answers_of(call, METHODS[:3]).values())
    assert all(ends == approx(first) for ends in others)


def test_a_path_that_is_too_long_is_not_advised(monkeypatch):
    monkeypatch.setattr("trilevel.methods.path.TRACEABLE", 1)
    with pytest.raises(ValueError, match=r"No method holds .* the path's limit is 1\."):
        trilevel.frontier(CASES["plain"], instruments=INSTRUMENTS["subsidy"], method="search")
    with pytest.raises(ValueError, match=r"nothing to choose.* use method='search'"):
        trilevel.solve(CASES["plain"], 0.4, instruments=FIXED, method="mpec")


@pytest.mark.parametrize("market", ["poolco", "bilateral"])
@pytest.mark.parametrize(
    ("aim", "source"),
    [({"weight": 0.4}, "gas"), ({"emission_cap": 2}, "gas"), ({"damage": 3}, "coal")],
)
def test_a_floor_at_fixed_rates_is_met_through_the_best_tie(market, aim, source):
    # At a tax of 4 all three cost 5, so the monopolist makes 4 MW, of which wind can give 3.
    units = [("F", "coal", "a", 9, 1), ("F", "gas", "a", 9, 3), ("F", "wind", "a", 3, 5)]
    call = partial(trilevel.solve, pencil_case(units), **aim, instruments=[Tax(rate=4)])
    output = call(market=market, min_renewable_share=0.5)["production"].sum(["firm", "node", "day"])
    wind = 3 if source == "gas" else 2  # the tax exceeds the damage, so welfare wants coal
    assert output.sel(source=["wind", source]).values == approx([wind, 4 - wind])
    missed = call(market=market, min_renewable_share=0.8)
    assert missed.attrs["status"] == "infeasible"
    assert missed.attrs["reason"] == (
        "No equilibrium at these rates gives a renewable share of 0.8 at node a on day 1. "
        "Lower min_renewable_share by 0.05, to 0.75."
    )


def test_what_an_operator_who_builds_leaves_out_of_reach_is_named():
    call = partial(trilevel.solve, CASES["projects"], instruments=FIXED)
    reason = call(emission_cap=1, min_renewable_share=0.1).attrs["reason"]
    assert reason.endswith("to 1 t/h on the grid that the operator then builds. Raise the cap.")
    most = call(0.4)["renewable_share"].min().item()
    reason = call(emission_cap=9, min_renewable_share=0.9).attrs["reason"]
    assert most - 0.001 < float(reason.split()[-1].rstrip(".")) <= most
