"""Random cases, drawn as in the paper's computational experiments."""

from itertools import combinations
from math import prod
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trilevel.case.check import CaseError, check_size
from trilevel.case.fields import UNIT
from trilevel.case.periods import check_case, with_defaults


def random_case(
    firms: int = 2, sources: int = 5, nodes: int = 3, days: int = 3, seed: int = 0
) -> xr.Dataset:
    """Draw a case from the distributions of the paper's random instances.

    Every firm owns every source at every node, and a line joins every pair of nodes. The first
    few sources are renewable; if all of them are, nothing emits. The labels are ``f1``, ``s1``,
    ``n1``, ``d1`` and so on.

    Parameters
    ----------
    firms, sources, nodes, days
        The size of the case.
    seed
        A whole number, 0 or more. The same arguments give the same case in every release.
    """
    sizes = {"firm": firms, "source": sources, "node": nodes, "day": days}
    given = {"firms": firms, "sources": sources, "nodes": nodes, "days": days, "seed": seed}
    for name, value in given.items():
        least = 0 if name == "seed" else 1
        if not isinstance(value, Integral) or value < least:
            raise CaseError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    check_size({dim: int(n) for dim, n in sizes.items()} | {"line": int(nodes) * (nodes - 1) // 2})
    bits = np.random.PCG64(seed)

    def uniform(low: float, high: float, *shape: int) -> NDArray:
        # NumPy promises that the raw stream never changes, but not so for Generator's methods.
        share = (bits.random_raw(prod(shape)) >> np.uint64(11)) / 2.0**53
        return low + (high - low) * share.reshape(shape)

    labels = {dim: [f"{dim[0]}{k + 1}" for k in range(n)] for dim, n in sizes.items()}
    names = np.array(labels["node"], object)
    start, end = np.array(list(combinations(range(nodes), 2)), int).reshape(-1, 2).T
    x, y = uniform(0, 1, 2, nodes)
    dx, dy = x[start] - x[end], y[start] - y[end]
    renewable = np.arange(sources) <= int(uniform(0, sources))
    intercept = uniform(180, 220, nodes, days)
    variables = {
        "renewable": ("source", renewable),
        "emissions": ("source", np.where(renewable, 0, uniform(0, 1, sources))),
        "capacity": 15000 / (firms * sources),
        "cost": (UNIT, uniform(25, 75, firms, sources, nodes)),
        "availability": ((*UNIT, "day"), uniform(0, 1, firms, sources, nodes, days)),
        "intercept": (("node", "day"), intercept),
        "slope": (("node", "day"), intercept / uniform(5000, 25000, nodes, days)),
        "weight": ("day", 1 - uniform(0, 1, days)),
        "line_from": ("line", names[start]),
        "line_to": ("line", names[end]),
        "reactance": ("line", np.sqrt(dx * dx + dy * dy)),
        "line_capacity": ("line", uniform(500, 1500, len(start))),
    }
    case = xr.Dataset(variables, {**labels, "line": names[start] + "-" + names[end]})
    return with_defaults(check_case(case))
