"""Why no equilibrium was found: rows that conflict, a gain without limit, or rounding."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trilevel.lcp.problem import CertificateError
from trilevel.lcp.ties import minimise
from trilevel.market.block import REMEDY, Block, MarketLCP
from trilevel.policy import NoOptimum

if TYPE_CHECKING:
    from trilevel.market.kkt import KKTSystem

MOST_NAMED = 6


@contextmanager
def explained(conditions: MarketLCP) -> Iterator[None]:
    """Turn a missed certificate into the reason that there is no solution, or say where it was."""
    try:
        yield
    except CertificateError as error:
        explain(conditions)
        problem, index, block = error.args  # the index counts from the start of that block
        what, _, when = conditions.describe(block, index or 0)
        if index is not None:
            problem += f" at {what}"
        if when:
            problem += f" on day {when}"
        raise ArithmeticError(f"The solution {problem}, so none is returned. {REMEDY}") from None


def explain(kkt: Any) -> None:
    """Raise `NoOptimum` if the market has no equilibrium. Otherwise the method was at fault."""
    # The closed form has no edges, and needs none: idle plants are always feasible there.
    for start, stop in pairwise(getattr(kkt, "edges", ())):
        block = kkt.part(start, stop)
        if len(found := _conflicting(block)):
            raise NoOptimum(
                "infeasible",
                f"No dispatch meets all of these within the variables' limits: "
                f"{_listed(kkt, start + found)}. Loosen one of them.",
            )
        if kkt.market.extend and len(found := _runaway(block)):
            raise NoOptimum(
                "unbounded",
                f"The market gains without limit from {_listed(kkt, start + found)}. "
                "Give it a bound or a rising cost.",
            )


def _conflicting(block: Block) -> NDArray:
    """The rows that have a price when each may be missed, at a cost of 1."""
    x, y = block.is_quantity.nonzero()[0], (~block.is_quantity).nonzero()[0]
    if len(crossed := (block.lower > block.upper).nonzero()[0]) or not len(y):
        return crossed
    both = y[block.lower[y] < 0]  # an equality is two rows
    rows, sign = np.append(y, both), np.append(np.ones(len(y)), -np.ones(len(both)))
    A = sparse.hstack([sparse.diags_array(sign) @ block.M[:, x][rows], sparse.eye_array(len(rows))])
    bounds = np.r_[np.c_[block.lower[x], block.upper[x]], np.tile([0, np.inf], (len(rows), 1))]
    cost = np.append(np.zeros(len(x)), np.ones(len(rows)))
    lp = minimise(cost, -A, sign * block.q[rows], None, None, bounds)
    return np.unique(rows[(np.abs(lp.ineqlin.marginals) > 1e-9) & (lp.fun > 1e-9)])


def _runaway(block: Block) -> NDArray:
    """The variables of a direction that no row, bound or curvature stops, and that lowers cost."""
    x, is_open = block.is_quantity.nonzero()[0], ~block.is_quantity & (block.lower == 0)
    if not len(x):
        return x
    M, limits = block.M[:, x].tocsr(), np.c_[block.lower[x], block.upper[x]]
    rows = (-M[is_open], np.zeros(is_open.sum()), M[~is_open], np.zeros((~is_open).sum()))
    lp = minimise(block.q[x], *rows, np.isinf(limits) * np.sign(limits))
    return x[(np.abs(lp.x) > 1e-9) & (lp.fun < -1e-9)]


def _listed(kkt: "KKTSystem", indices: NDArray) -> str:
    """One example of each name, and a user's own first, since they come last in the model."""
    named: dict[str, list[str]] = {}
    for index in sorted(indices, key=lambda index: kkt.order[index]):
        name, labels = kkt.locate(index)
        named.setdefault(name, []).append(", ".join(f"{dim} {x}" for dim, x in labels.items()))
    parts = []
    for name, (first, *others) in reversed(named.items()):
        part = f"{name!r} at {first}" if first else repr(name)
        parts.append(f"{part} and {len(others)} more" if others else part)
    listed = "; ".join(parts[:MOST_NAMED])
    return f"{listed} and others" if len(parts) > MOST_NAMED else listed
