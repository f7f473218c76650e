"""Toll setting on a grid of two-way roads: as a `Problem`, and as the usual big-M model."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import shortest_path

from trilevel import Problem


def draw(seed, side=5, trips=4):
    """A quarter of the roads have a toll and cost half. Every trip has a way without tolls."""
    rng, node = np.random.default_rng(seed), np.arange(side**2).reshape(side, side)
    one_way = np.r_[
        np.c_[node[:, :-1].flat, node[:, 1:].flat], np.c_[node[:-1].flat, node[1:].flat]
    ]
    tail, head = np.r_[one_way, one_way[:, ::-1]].T
    unit = np.eye(side**2)
    while True:
        tolled = rng.permutation(len(tail)) < len(tail) // 4
        cost = rng.integers(2, 21, len(tail)) / (1 + tolled)
        start, end = rng.choice(node[:, 0], trips), rng.choice(node[:, -1], trips)
        free, cheapest = (
            shortest_path(sparse.csr_matrix((cost[k], (tail[k], head[k])), unit.shape))[start, end]
            for k in (~tolled, slice(None))
        )
        if np.isfinite(free).all():
            return SimpleNamespace(
                incidence=unit[:, head] - unit[:, tail],
                arrival=unit[end] - unit[start],
                demand=rng.integers(1, 11, trips),
                cost=cost,
                tolled=tolled,
                most=free - cheapest,
            )


def state(data):
    problem = Problem()
    trips, nodes = (pd.RangeIndex(n, name=d) for n, d in zip(data.arrival.shape, "tn", strict=True))
    roads = pd.RangeIndex(len(data.cost), name="road")
    tolled = xr.DataArray(data.tolled, [roads])
    toll = problem.top.add_variables(0, coords=[roads], name="toll", mask=tolled).fillna(0)
    flow = problem.bottom.add_variables(0, coords=[trips, roads], name="flow")
    net = flow @ xr.DataArray(data.incidence, [nodes, roads])
    problem.bottom.add_constraints(net == xr.DataArray(data.arrival, [trips, nodes]), name="trip")
    problem.bottom.add_objective((toll + data.cost) * flow)
    problem.top.add_objective(toll * flow * xr.DataArray(data.demand, [trips]), sense="max")
    return problem


def big_m(data, time_limit=600):
    """The best revenue, on HiGHS. No trip pays more in tolls than its way without them costs extra.

    The columns are the tolls, and for each trip its flows, its nodes' potentials and what it pays
    on each tolled road. The rows are its balance, dual feasibility, duality and the products.
    """
    (n, m), k = data.incidence.shape, data.tolled.sum()
    pick, eye, largest = np.eye(m)[data.tolled], np.eye(k), data.most.max()
    own, lower, upper = [], [], []
    for arrival, most in zip(data.arrival, data.most, strict=True):
        rows = [
            ([data.incidence, None, None], arrival, arrival),
            ([None, data.incidence.T, None], np.full(m, -np.inf), data.cost),
            ([data.cost[None], -arrival[None], np.ones((1, k))], [0], [0]),
            ([-most * pick, None, eye], np.full(k, -np.inf), np.zeros(k)),
            ([None, None, -eye], np.zeros(k), np.full(k, np.inf)),
            ([largest * pick, None, -eye], np.full(k, -np.inf), np.full(k, largest)),
        ]
        blocks, low, high = zip(*rows, strict=True)
        own, lower, upper = [*own, sparse.block_array(blocks)], [*lower, *low], [*upper, *high]
    tolls = np.r_[np.zeros((n, k)), -pick.T, np.zeros((1 + k, k)), eye, eye]
    A = sparse.hstack([np.tile(tolls, (len(own), 1)), sparse.block_diag(own)])

    def columns(toll, *each_trip):
        return np.r_[np.full(k, toll), np.tile(np.concatenate(each_trip), len(own))]

    revenue = np.r_[np.zeros(k), np.kron(data.demand, np.r_[np.zeros(m + n), np.ones(k)])]
    found = milp(
        -revenue,
        constraints=LinearConstraint(A, np.concatenate(lower), np.concatenate(upper)),
        integrality=columns(0, data.tolled, np.zeros(n + k)),
        bounds=Bounds(columns(0, np.zeros(m), np.full(n, -np.inf), np.zeros(k)), np.inf),
        options={"mip_rel_gap": 0, "time_limit": time_limit},
    )
    assert found.status == 0
    return -found.fun
