"""Random strong trilevel problems, stated for `Problem` and solved by brute force.

With v = (x, y, z), all between 0 and 10::

    top     min top'v                              top_rows v >= top_limits
    middle  min (middle + D x)'(y, z)              middle_rows v >= middle_limits
    bottom  min z'F z/2 + (e + E (x, y))'z         rows v >= limits
"""

from functools import cache
from itertools import combinations, product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

from trilevel import Problem

UPPER = 10


def draw(seed, nx=1, ny=2, nz=2, m=3, integer=False, quadratic=False, coupled=False, priced=False):
    """Small whole numbers, with rows that some point meets.

    `integer` makes the first y whole, `quadratic` curves the bottom level's costs and puts x and y
    in them, `coupled` gives the upper levels a row each, and `priced` puts x in the middle's costs.
    """
    rng, n = np.random.default_rng(seed), nx + ny + nz

    def whole(limit, *shape):
        return rng.integers(-limit, limit + 1, shape).astype(float)

    inside = rng.integers(2, UPPER - 1, n)
    rows = whole(5, m + 2, n)
    limits = rows @ inside - rng.integers(1, 11, m + 2)
    root = whole(1, nz, nz) * quadratic
    return SimpleNamespace(
        sizes=(nx, ny, nz),
        integer=integer,
        top=whole(5, n),
        middle=whole(5, ny + nz),
        D=whole(1, ny + nz, nx) * priced,
        F=root.T @ root,
        e=whole(5, nz),
        E=whole(1, nz, nx + ny) * quadratic,
        rows=rows[:m],
        limits=limits[:m],
        middle_rows=rows[m : m + coupled],
        middle_limits=limits[m : m + coupled],
        top_rows=rows[m + 1 : m + 1 + coupled],
        top_limits=limits[m + 1 : m + 1 + coupled],
    )


def mixed(seed):
    """A small draw, of a kind that changes with the seed."""
    kinds = {"integer": 3, "quadratic": 4, "coupled": 5, "priced": 7}
    return draw(seed, 1 + seed % 2, **{kind: seed % k < k // 2 for kind, k in kinds.items()})


def state(data, unit=lambda n: np.ones(n)):
    """The problem, its variables' units and its objective's. `unit(n)` draws n units."""
    problem, (nx, ny, nz) = Problem(), data.sizes
    units = unit(nx + ny + nz)
    whole = int(data.integer)
    units[nx : nx + whole] = 1
    parts = np.split(np.arange(len(units)), [nx, nx + whole, nx + ny])
    levels = (problem.top, problem.middle, problem.middle, problem.bottom)
    variables = [
        level.add_variables(
            0, UPPER / units[k], [pd.Index(k, name=f"{name} entry")], name, integer=name == "whole"
        )
        for level, name, k in zip(levels, ("x", "whole", "y", "z"), parts, strict=True)
        if len(k)
    ]

    def linear(matrix, first=0):
        """The rows of a matrix whose columns start at v[first]."""
        matrix = np.pad(matrix, ((0, 0), (first, len(units) - first - matrix.shape[1]))) * units
        table = xr.DataArray(matrix, {"row": range(len(matrix)), "v": range(len(units))})
        terms = [
            (v * table.sel(v=v.indexes[v.dims[0]].values).rename(v=v.dims[0])).sum(v.dims[0])
            for v in variables
        ]
        return sum(terms[1:], terms[0])

    top, middle, bottom = unit(3)
    problem.top.add_objective(linear(top * data.top[None]))
    unit_cost = linear(data.D) + data.middle
    problem.middle.add_objective(unit_cost * linear(middle * np.eye(ny + nz), nx))
    unit_cost = linear(np.c_[data.E, data.F / 2]) + data.e
    problem.bottom.add_objective(unit_cost * linear(bottom * np.eye(nz), nx + ny))
    for level, rows, limits in (
        (problem.top, data.top_rows, data.top_limits),
        (problem.middle, data.middle_rows, data.middle_limits),
        (problem.bottom, data.rows, data.limits),
    ):
        if len(size := unit(len(rows))):
            level.add_constraints(linear(rows * size[:, None]) >= limits * size)
    return problem, units, top


@cache
def _active_sets(pairs, rows, columns):
    """Each way to pick a vertex's rows, with one of k and k + pairs for every k < pairs."""
    sets = np.array(list(combinations(range(rows), columns)))
    return sets[np.all([np.isin(sets, (k, k + pairs)).any(axis=1) for k in range(pairs)], axis=0)]


def oracle(data):
    """A function that gives the top level's best cost at x, without a solver or the package.

    The points (y, z, p) that meet the bottom level's optimality conditions are faces of one
    polyhedron. So the middle level has a best vertex, and so has the top level among its ties.
    """
    nx, ny, nz = data.sizes
    rows = np.r_[data.rows, -np.eye(nx + ny + nz)[nx + ny :]]
    m, unit = len(rows), np.eye(nx + ny + nz + len(rows))
    G = np.r_[
        unit[nx + ny :],
        np.c_[data.E, data.F, -rows[:, nx + ny :].T],
        np.pad(np.r_[rows, data.middle_rows], ((0, 0), (0, m))),
        unit[nx : nx + ny],
        -unit[nx : nx + ny],
        np.pad(data.top_rows, ((0, 0), (0, m))),
    ]
    fixed = np.r_[np.zeros(nz + m), -data.e, data.limits, [-UPPER] * nz, data.middle_limits]
    active = _active_sets(nz + m, len(G), ny + nz + m)
    active = active[np.abs(np.linalg.det(G[:, nx:][active])) > 1e-7]
    inverses, own = np.linalg.inv(G[:, nx:][active]), len(G) - len(data.top_rows)

    def vertices(x, tie, lowest, highest):
        h = np.r_[fixed, lowest, [0] * (ny - 1), -highest, [-UPPER] * (ny - 1), data.top_limits]
        h = h - G[:, :nx] @ x
        points = np.einsum("kij,kj->ki", inverses, h[active])
        met = points @ G[:, nx:].T >= h - tie
        return np.c_[points[:, : ny + nz], met.all(axis=1)][met[:, :own].all(axis=1)]

    def value_at(x, tie=1e-6):  # the solvers' tolerance, since x may lie on a boundary
        ranges = [(k, k) for k in range(UPPER + 1)] if data.integer else [(0, UPPER)]
        found = np.concatenate([vertices(x, tie, *ends) for ends in ranges])
        cost = found[:, :-1] @ (data.middle + data.D @ x)
        chosen = found[(cost <= cost.min(initial=np.inf) + 10 * tie) & (found[:, -1] == 1), :-1]
        return data.top[:nx] @ x + (chosen @ data.top[nx:]).min(initial=np.inf)

    return value_at


def confirm(data, result, steps=5):
    """Enumeration gives the result's value at its x, and no x on a grid does better."""
    value_at, axis = oracle(data), np.linspace(0, UPPER, steps + 1)
    on_grid = min(value_at(np.array(x), 1e-9) for x in product(axis, repeat=data.sizes[0]))
    if result.status == "infeasible":
        assert on_grid == np.inf
        return
    found = result.objective.item()
    assert result.status == ("optimal" if result.exact else "feasible")
    assert abs(value_at(result.x.values) - found) <= 1e-5, (value_at(result.x.values), found)
    assert max(found, result.bound) <= on_grid + 1e-5, (found, on_grid)
