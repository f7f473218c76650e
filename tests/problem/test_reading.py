"""What the reformulations cannot hold is refused by name."""

import numpy as np
import pandas as pd
import pytest
from general_problems import blank

from trilevel.problem import Problem

KEYS = pd.Index(["a", "b"], name="key")


def vector(level, **kwargs):
    return level.add_variables(coords=[KEYS], name="w", **kwargs)


def rivals(p, z, first, second):
    w = p.bottom.add_variables(name="w")
    p.bottom.add_objective(first(w), over=z)
    p.bottom.add_objective(second(w), over=w)
    return w


FAULTS = {
    r"objective has a term in y \* z. That is a strong": lambda p, x, y, z: p.bottom.add_objective(
        y * z
    ),
    r"constraint 'cap\[a\]' has a term in 'w\[a\]'. That is a strong": lambda p, x, y, z: (
        p.bottom.add_objective(z),
        p.bottom.add_constraints(z <= vector(p.middle), name="cap"),
    ),
    "paired with z has a term in y. That is a strong": lambda p, x, y, z: (
        p.bottom.add_complementarity(z, z - y)
    ),
    r"not convex, owing to its term in z \* z": lambda p, x, y, z: p.bottom.add_objective(
        z * z, sense="max"
    ),
    r"not convex, owing to its term in w \* w": lambda p, x, y, z: p.bottom.add_objective(
        1e9 * z * z - 1e-9 * p.bottom.add_variables(name="w") ** 2
    ),
    r"not convex, owing to its term in z \* w": lambda p, x, y, z: p.bottom.add_objective(
        z * z + 1e-3 * z * p.bottom.add_variables(name="w")
    ),
    "not monotone, owing to the term 5 w in the condition for z": lambda p, x, y, z: rivals(
        p, z, lambda w: z * z + 5 * z * w, lambda w: w * w
    ),
    "not monotone, owing to the term -1 z": lambda p, x, y, z: p.bottom.add_complementarity(
        z, x - z
    ),
    "shared joins z and w": lambda p, x, y, z: p.bottom.add_constraints(
        z + rivals(p, z, lambda w: z, lambda w: w) <= 1, name="shared"
    ),
    "cap holds z, which no objective decides": lambda p, x, y, z: (
        p.bottom.add_complementarity(z, z),
        p.bottom.add_constraints(z <= x, name="cap"),
    ),
    r"w\[a\] is integer": lambda p, x, y, z: (
        vector(p.middle, integer=True),
        p.bottom.add_objective(z),
    ),
    "middle level multiplies variables": lambda p, x, y, z: p.middle.add_constraints(x * y <= 1),
    "w is integer": lambda p, x, y, z: p.bottom.add_variables(name="w", binary=True),
    "'w' is semi-continuous": lambda p, x, y, z: vector(
        p.top, lower=1, upper=2, semi_continuous=True
    ),
    r"bound of w\[b\] is NaN": lambda p, x, y, z: vector(p.top, upper=pd.Series([1, np.nan], KEYS)),
    "bottom objective is NaN or infinite": lambda p, x, y, z: p.bottom.add_objective(np.inf * z),
    "Nobody decides z": lambda p, x, y, z: None,
    "cannot decide x": lambda p, x, y, z: p.bottom.add_objective(z, over=[z, x]),
    "z is decided twice": lambda p, x, y, z: [p.bottom.add_objective(z, over=z) for _ in range(2)],
    "top level already has an objective": lambda p, x, y, z: p.top.add_objective(z),
    "sense is 'maximise'": lambda p, x, y, z: p.bottom.add_objective(z, sense="maximise"),
    "another problem": lambda p, x, y, z: p.top.add_constraints(blank()[1] <= 1),
    "'stray' belongs to no level": lambda p, x, y, z: x.model.add_constraints(x <= 1, name="stray"),
    "needs the name 'objective'": lambda p, x, y, z: p.top.add_variables(name="objective"),
    "does not share its labels along 'key'": lambda p, x, y, z: p.bottom.add_complementarity(
        z, vector(p.top)
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    problem, x, y, z = blank()
    problem.top.add_objective(x)
    problem.middle.add_objective(y)
    with pytest.raises(ValueError, match=message):
        FAULTS[message](problem, x, y, z)
        problem.solve("lcp")


def test_levels_must_be_complete_and_the_middle_one_linear():
    problem, x, y, z = blank()
    problem.bottom.add_objective(z)
    with pytest.raises(ValueError, match="top level has no objective"):
        problem.solve()
    problem.top.add_objective(x)
    with pytest.raises(ValueError, match="middle level has no objective"):
        problem.solve()
    problem.middle.add_objective(x * y + y * z)
    with pytest.raises(ValueError, match=r"middle objective has a term in y \* z"):
        problem.solve()


def test_a_problem_needs_a_bottom_level():
    problem = Problem()
    problem.top.add_objective(problem.top.add_variables())
    with pytest.raises(ValueError, match="bottom level has no variables"):
        problem.solve()
