"""Problems that several tests of the general reformulations share."""

import numpy as np
import pandas as pd
import xarray as xr

from trilevel.problem import Problem

METHODS = ("lcp", "strong-duality")


def example(name):
    """Four problems in which the top level minimises x, and the bottom level is quadratic."""
    problem = Problem()
    lower, upper = {"A": (1, 3), "B": (0, 1), "B2": (0, 1), "C": (0, 3)}[name]
    x = problem.top.add_variables(lower, upper, name="x")
    z = problem.bottom.add_variables(lower=0, name="z")
    problem.top.add_objective(x)
    problem.middle.add_objective(2 * z if name == "A" else -z)
    cost = 0.5 * z * z - (name != "B") * x * z
    if name == "C":
        other = problem.bottom.add_variables(lower=0, name="other")
        cost += 0.5 * other * other + (1 - x) * other
        problem.top.add_constraints(2 * other >= x)
    problem.bottom.add_objective(cost)
    return problem


def blank():
    """A problem with one variable at each level, and nothing else."""
    problem = Problem()
    x = problem.top.add_variables(0, 1, name="x")
    y = problem.middle.add_variables(0, 1, name="y")
    z = problem.bottom.add_variables(0, 1, name="z")
    return problem, x, y, z


def bilevel(x=(0, np.inf), z=(0, np.inf)):
    """A problem with one variable at the top and one at the bottom, with these bounds."""
    problem = Problem()
    leader = problem.top.add_variables(*x, name="x")
    return problem, leader, problem.bottom.add_variables(*z, name="z")


def revenue(_=None):
    """The optimum of a problem that stays non-linear: x z is 4 at best, where z = 4 − x."""
    problem, x, z = bilevel(x=(0, 3))
    problem.bottom.add_objective((z + x - 4) ** 2)
    bound = problem.top.add_variables(name="bound")
    problem.top.add_constraints(bound <= x * z)
    problem.top.add_objective(bound, sense="max")
    return problem.solve()["objective"].item()


def from_draw(data, integer=False):
    """State a problem from `enumeration.draw`."""
    problem = Problem()
    x = problem.top.add_variables(0, 4, [pd.RangeIndex(2, name="i")], "x", integer=integer)
    y = problem.middle.add_variables(lower=0, name="y")
    z = problem.bottom.add_variables(lower=0, coords=[pd.RangeIndex(3, name="j")], name="z")

    def linear(matrix):
        """The rows of a matrix whose columns are x, y and z."""
        rows = [pd.RangeIndex(len(matrix), name="row")]
        A, B, C = (matrix[:, :2], matrix[:, 2], matrix[:, 3:])
        return (
            (x * xr.DataArray(A, [*rows, x.indexes["i"]])).sum("i")
            + y * xr.DataArray(B, rows)
            + (z * xr.DataArray(C, [*rows, z.indexes["j"]])).sum("j")
        )

    problem.top.add_objective(linear(data.top_cost[None]))
    problem.top.add_constraints(linear(data.top_rows) >= data.top_limits)
    problem.middle.add_objective(linear(np.r_[0, 0, data.middle_cost][None]))
    problem.middle.add_constraints(linear(data.middle_rows) >= data.middle_limits)
    unit_cost = linear(np.c_[data.E, np.zeros(3), data.F / 2]).rename(row="j") + data.e
    problem.bottom.add_objective(unit_cost * z)
    problem.bottom.add_constraints(linear(np.c_[-data.N, np.zeros(2), data.C]) >= data.a)
    return problem
