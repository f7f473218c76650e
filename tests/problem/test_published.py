"""Problems from the literature, with their published answers."""

import json

import numpy as np
import pytest
from general_problems import METHODS

from trilevel.problem import Problem


def state(data):
    problem, variables = Problem(), {}
    for name, entry in data["variables"].items():
        lower = -np.inf if entry["lower"] is None else entry["lower"]
        upper = np.inf if entry["upper"] is None else entry["upper"]
        variables[name] = getattr(problem, entry["level"]).add_variables(lower, upper, name=name)

    def linear(terms):
        return variables[next(iter(terms))].model.linexpr(
            *((value, variables[name]) for name, value in terms.items())
        )

    for name in ("top", "middle", "bottom"):
        if entry := data[name]:
            level = getattr(problem, name)
            terms = [c * variables[a] * variables[b] for a, b, c in entry.get("quadratic", [])]
            terms += [linear(entry["linear"])] if entry["linear"] else []
            level.add_objective(sum(terms[1:], terms[0]) + entry["constant"], sense=entry["sense"])
            for row in entry["constraints"]:
                level.add_constraints(linear(row["linear"]), row["sign"], row["rhs"])
    return problem


def published(outside, *structures):
    files = [json.loads(path.read_text()) for path in sorted(outside.glob("multilevel/*.json"))]
    return [data for data in files if data["structure"] in structures]


def check(data, method):
    result, expected, where = state(data).solve(method), data["expected"], (data["name"], method)
    assert (result.status, result.exact) == (expected["status"], True), where
    values = {"objective": expected.get("objective", np.nan)}
    if expected.get("values_unique", "values" in expected):
        values |= expected["values"]
    found = {name: result[name].item() for name in values}
    assert found == pytest.approx(values, abs=1e-6, nan_ok=True), where
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_both_reformulations_reach_every_published_answer(outside, method):
    problems = published(outside, "bilevel", "weak")
    assert len(problems) == 17
    for data in problems:
        check(data, method)


@pytest.mark.slow
def test_the_cuts_reach_every_published_answer_and_are_chosen_for_the_strong_ones(outside):
    assert len(published(outside, "strong")) == 2
    for data in published(outside, "strong"):
        assert check(data, "auto").method == "cuts"
    for data in published(outside, "bilevel", "weak"):
        check(data, "cuts")
