"""Small random trilevel problems, and their solution by brute force.

Nothing here uses a reformulation, a solver or the package. The problems are::

    top     min c1'x + d1'y + e1'z        0 <= x <= 4,  one row
    middle  min d2'y + e2'z               y >= 0,  two rows
    bottom  min z'F z/2 + (e + E x)'z     z >= 0,  C z >= a + N x
"""

from itertools import combinations, product
from types import SimpleNamespace

import numpy as np

TIE = 1e-8


def draw(seed, quadratic=False, x_in_costs=False):
    """Small whole numbers, with two bottom variables that cost the same, so that ties abound."""
    rng = np.random.default_rng(seed)

    def whole(low, high, *shape):
        return rng.integers(low, high + 1, shape).astype(float)

    twins = [0, 0, 1]
    root = whole(0, 2, 2, 2)[:, twins] * quadratic
    return SimpleNamespace(
        F=root.T @ root,
        e=whole(-6, -1, 2)[twins],
        E=whole(-1, 2, 2, 2)[twins] * x_in_costs,
        C=np.r_[-np.ones((1, 3)), -whole(0, 2, 1, 3)],
        a=-whole(2, 6, 2),
        N=np.r_[-whole(0, 1, 1, 2), whole(-1, 1, 1, 2)],
        middle_cost=np.r_[whole(1, 2, 1), whole(-3, 3, 3)],
        middle_rows=np.r_[np.c_[whole(-1, 1, 1, 2), 1, whole(-2, 2, 1, 3)], [[0, 0, -1, 0, 0, 0]]],
        middle_limits=np.r_[whole(-2, 2, 1), -8],
        top_cost=whole(-4, 4, 6),
        top_rows=whole(-2, 2, 1, 6),
        top_limits=whole(-8, -2, 1),
    )


def vertices(G, h):
    """Every vertex of G v >= h, found by trying every set of active rows."""
    active = np.array(list(combinations(range(len(h)), G.shape[1])))
    active = active[np.abs(np.linalg.det(G[active])) > 1e-7]
    points = np.linalg.solve(G[active], h[active][..., None])[..., 0]
    return points[(points @ G.T >= h - TIE).all(axis=1)]


def bottom_optimum(data, x):
    """One minimiser of the bottom level, from the stationary point of every face."""
    G, h, e = np.r_[data.C, np.eye(3)], np.r_[data.a + data.N @ x, 0, 0, 0], data.e + data.E @ x
    points = []
    for active in (list(rows) for size in range(4) for rows in combinations(range(5), size)):
        system = np.block([[data.F, G[active].T], [G[active], np.zeros((len(active),) * 2)]])
        z = np.linalg.lstsq(system, np.r_[-e, h[active]])[0][:3]
        if (G @ z >= h - TIE).all():
            points.append(z)
    return min(points, key=lambda z: z @ data.F @ z / 2 + e @ z, default=None)


def value_at(data, x, middle_chooses=True):
    """The top level's best cost at x. Without `middle_chooses`, the top picks y and z itself."""
    z = bottom_optimum(data, x)
    if z is None:
        return np.inf
    # All minimisers of a convex QP share F z and e'z.
    shared = np.r_[data.F[1:], [data.e + data.E @ x]]
    on_z = np.r_[data.C, shared, -shared]
    G = np.r_[np.eye(4), np.c_[np.zeros(len(on_z)), on_z], data.middle_rows[:, 2:]]
    limits = data.middle_limits - data.middle_rows[:, :2] @ x
    h = np.r_[np.zeros(4), data.a + data.N @ x, shared @ z, -shared @ z, limits]
    if middle_chooses:
        best = (vertices(G, h) @ data.middle_cost).min(initial=1e9)
        G, h = np.r_[G, [-data.middle_cost]], np.r_[h, -best]
    G, h = np.r_[G, data.top_rows[:, 2:]], np.r_[h, data.top_limits - data.top_rows[:, :2] @ x]
    return data.top_cost[:2] @ x + (vertices(G, h) @ data.top_cost[2:]).min(initial=np.inf)


def best_on_grid(data, middle_chooses=True):
    """The optimum if x is integer, and otherwise a value that the optimum cannot exceed."""
    return min(value_at(data, np.array(x), middle_chooses) for x in product(range(5), repeat=2))


def best_vertex(data, middle_chooses=True):
    """The optimum for a continuous x, if the bottom level is linear with fixed costs.

    Then the feasible set is a union of faces of the polyhedron of all rows, so a vertex is best.
    """
    bottom = np.c_[-data.N, np.zeros(2), data.C]
    G = np.r_[np.eye(6), -np.eye(6)[:2], bottom, data.middle_rows, data.top_rows]
    h = np.r_[np.zeros(6), -4, -4, data.a, data.middle_limits, data.top_limits]
    candidates = np.unique(vertices(G, h)[:, :2].round(11), axis=0)
    return min((value_at(data, x, middle_chooses) for x in candidates), default=np.inf)
