"""Problems from the literature, with their published answers."""

import json

import numpy as np
import pytest
from general_problems import METHODS

from trilevel.multilevel import Problem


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


def test_both_methods_reach_every_published_answer(outside):
    problems = published(outside, "bilevel", "weak")
    assert len(problems) == 17
    for data in problems:
        problem, expected = state(data), data["expected"]
        for method in METHODS:
            result, where = problem.solve(method), (data["name"], method)
            assert (result.status, result.exact) == (expected["status"], True), where
            values = {"objective": expected.get("objective", np.nan)}
            if expected.get("values_unique", "values" in expected):
                values |= expected["values"]
            found = {name: result[name].item() for name in values}
            assert found == pytest.approx(values, abs=1e-6, nan_ok=True), where


def test_published_strong_problems_are_refused(outside):
    problems = published(outside, "strong")
    assert len(problems) == 2
    for data in problems:
        with pytest.raises(
            ValueError, match=r"constraint 'con\d' has a term in 'y'\. That is a strong"
        ):
            state(data).solve()
