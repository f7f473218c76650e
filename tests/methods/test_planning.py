"""An operator who builds: against published figures, and against the oracle on every plan."""

from itertools import product

import numpy as np
import oracle
import pytest
import rich_draws
import variants
from draws import MARKETS
from pencil import pencil_case
from pytest import approx

import trilevel

slow = pytest.mark.slow


def plan_of(result):
    return set(result["project"].values[result["built"].values])


@pytest.mark.parametrize("operator", ["rent", pytest.param("surplus", marks=slow)])
def test_what_the_nordic_operator_builds_at_each_tax(operator):
    curve = trilevel.frontier(variants.nordic_projects(), operator=operator, workers=1)
    is_new = np.append(True, (curve["built"].values[1:] != curve["built"].values[:-1]).any(1))
    changes = [curve.isel(breakpoint=k) for k in is_new.nonzero()[0]]
    taxes, plans = zip(*variants.PLANS[operator], strict=True)
    assert [plan_of(each) for each in changes] == [set(plan) for plan in plans]
    assert [each["tax"].item() for each in changes] == approx(taxes, abs=0.011)
    assert all(each["event"].item().startswith("builds") for each in changes[1:])


@pytest.mark.parametrize(
    ("operator", "aim", "tax", "objective", "naive_tax", "naive_objective"),
    variants.BEST_WITH_PROJECTS,
)
@slow
def test_the_nordic_regulators_best_tax(operator, aim, tax, objective, naive_tax, naive_objective):
    case = variants.nordic_projects()
    best = trilevel.solve(case, **aim, operator=operator, workers=1)
    assert best["tax"].item() == approx(tax, abs=0.005)
    assert best["objective"].item() == approx(objective, rel=1e-6)
    assert trilevel.accounts(best, damage=0)["welfare"].sum() == approx(best["surplus"].item())

    naive = trilevel.solve(case.drop_dims("project"), **aim)["tax"].item()
    assert naive == approx(naive_tax, abs=0.005)
    there = trilevel.equilibrium(case, naive, operator=operator, workers=1)
    assert worth(aim, there) == approx(naive_objective, rel=3e-6)


def worth(aim, point, cost=0):
    if "weight" in aim:
        r = aim["weight"]
        return float(r * point.total_production - (1 - r) * point.total_emissions)
    return float(point.surplus - cost - aim["damage"] * point.total_emissions)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=slow) for n in (3, 5))])
def test_no_tax_on_a_grid_beats_the_optimum(seed):
    features = {"projects", "links", "islands", "conduct"} | ({"investment"} if seed > 4 else set())
    case, market = rich_draws.draw(seed, features), MARKETS[seed % 3]
    operator, aim = ("rent", "surplus")[seed // 2 % 2], [{"weight": 0.5}, {"damage": 50}][seed % 2]
    plans = [np.array(plan) for plan in product([False, True], repeat=case.sizes["project"])]
    grids = [(oracle.with_projects(case, x), x @ case["project_cost"].values / 8760) for x in plans]

    def by_plan(tax):
        """What the operator and the regulator get from each plan."""
        points = [(oracle.equilibrium(grid, tax, market), cost) for grid, cost in grids]
        gains = [
            x.congestion_rent if operator == "rent" else x.surplus - tax * x.total_emissions
            for x, _ in points
        ]
        return np.array(
            [[g - cost, worth(aim, x, cost)] for g, (x, cost) in zip(gains, points, strict=True)]
        ).T

    settings = {"market": market, "operator": operator}
    best = trilevel.solve(case, **aim, **settings, max_tax=120)
    value, taxes = best["objective"].item(), np.linspace(0.3, 119, 6)
    along = trilevel.equilibrium(case, taxes, **settings)
    for tax in taxes:
        gain, values = by_plan(tax)
        assert values[gain.argmax()] <= value + 1e-6 * abs(value)
        picked = [(plan == along["built"].sel(tax=tax).values).all() for plan in plans]
        assert gain[picked].item() >= gain.max() - 0.5
    gain, values = by_plan(best["tax"].item() + 1e-6)
    picked = [(plan == best["built"].values).all() for plan in plans]
    assert gain[picked].item() >= gain.max() - 0.5
    assert values[picked].item() == approx(value, rel=1e-5)


def cable(cost):
    """Wind at a can reach the coal-fired node b over a new link of 2 MW."""
    units = [("W", "wind", "a", 9, 0), ("C", "coal", "b", 9, 1)]
    projects = {
        "project": ["cable"],
        "from": ["a"],
        "to": ["b"],
        "capacity": [2],
        "cost": [cost * 8760],
    }
    return pencil_case(units, [("b", 13, 1)], projects=projects)


@pytest.mark.parametrize("chosen", [None, [trilevel.Tax(nodes=["b"])]])
def test_the_tax_is_just_high_enough_to_make_the_operator_build(chosen):
    # The link earns 2 (1 + tax), which pays for it from a tax of 4. Then coal makes 6 MW.
    settings = {"market": "competitive", "instruments": chosen}
    best = trilevel.solve(cable(cost=10), emission_cap=7, **settings)
    assert (best["objective"].item(), plan_of(best)) == (approx(4), {"cable"})
    assert [best["link_flow"].item(), best["total_emissions"]] == approx([2, 6])
    assert trilevel.accounts(best, "node")["operator"].values == approx([0, 0], abs=1e-6)
    below = trilevel.equilibrium(cable(cost=10), 3.9, market="competitive")
    assert not plan_of(below) and not below["link_congested"].any()
    assert (
        trilevel.solve(cable(10), emission_cap=7, max_tax=3, **settings).attrs["status"]
        == "infeasible"
    )


def test_too_many_projects_and_other_methods_are_refused():
    case = variants.nordic_projects()
    many = case.isel(project=np.arange(13) % 4).assign_coords(project=list("abcdefghijklm"))
    with pytest.raises(trilevel.CaseError, match="8,192 plans, and the limit is 12"):
        trilevel.solve(many, 0.4)
    for method in ("search", "mpec", "lcp"):
        with pytest.raises(ValueError, match="cannot hold the case's projects"):
            trilevel.solve(case, 0.4, method=method)
