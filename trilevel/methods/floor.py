"""The renewable floor (13d) as a filter on a block's equilibria.

The floor changes no firm's costs, so it moves no equilibrium. But where units tie there are many,
and the operator may pick any that meets it. They differ from the traced one only in the tied
quantities, and form a polyhedron, so small LPs find the taxes at which one will do.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trilevel.lcp.curve import AFTER, BEFORE, Curve, locate
from trilevel.lcp.ties import ZERO, minimise
from trilevel.market.block import Block, ParametricCost
from trilevel.market.parameters import Market
from trilevel.methods.tracing import Budget, Trace

T = TypeVar("T")


class Floor(NamedTuple):
    """A renewable share at some *places*: a place is step × nodes + node."""

    excess: NDArray
    """(unit,): what one MW adds to renewable output beyond the share, R − ρ."""
    node: NDArray
    nodes: int
    only: Sequence[int] | None

    @classmethod
    def of(cls, market: Market, share: float, only: Sequence[int] | None = None) -> "Floor":
        """The floor at `only` some places, or everywhere."""
        excess = np.where(market.is_border, 0, market.renewable - share)
        return cls(excess, market.node, len(market.has_curve), only)

    def rows(self, block: Block) -> tuple[NDArray, Any]:
        """The places at which it can fail in a block, and rows that must be ≥ 0 on u."""
        index = (block.unit >= 0).nonzero()[0]
        place = block.step[index] * self.nodes + self.node[block.unit[index]]
        excess = self.excess[block.unit[index]] * np.sign(block.share[index])
        places = np.unique(place[excess < 0])
        places = places if self.only is None else np.intersect1d(places, self.only)
        used = np.isin(place, places)
        entries = excess[used], (places.searchsorted(place[used]), index[used])
        return places, sparse.csc_array(entries, shape=(len(places), len(block.q)))


class Filtered:
    """A block's path under a floor."""

    def __init__(self, floor: Floor, charge: ParametricCost, block: Block, trace: Trace) -> None:
        self.charge, self.block, self.trace = charge, block, trace
        self.lcp, self.rows = block.lcp(charge), floor.rows(block)[1]
        if isinstance(block.M, np.ndarray):
            self.rows = self.rows.toarray()

    def curve(self, budget: Budget) -> Curve:
        """The block's curve, with NaN wherever no equilibrium meets the floor."""
        taxes = self.trace.curve.rate
        ends = np.append(taxes, 2 * taxes[-1] + 1)  # the quantities stay as they are from the last
        starts, stops = (self.trace.solutions(self.lcp, ends, side) for side in (AFTER, BEFORE))
        segments = np.stack([starts[:-1], stops[1:]], 1)
        spans = np.empty((len(segments), 2))
        for k, u in enumerate(segments):
            budget.check_time()
            spans[k] = self._span(u, ends[k : k + 2])
        curve = self.trace.curve.refined(spans[spans < ends[-1]])
        middle = (curve.rate + np.append(curve.rate[1:], ends[-1])) / 2
        lowest, highest = spans[locate(taxes, middle)[0]].T
        curve.pieces[~((lowest <= middle) & (middle <= highest))] = np.nan
        # More units tie at a breakpoint than on either side of it, so each gets LPs of its own.
        for k, index in enumerate(locate(curve.rate, taxes)[0]):
            budget.check_time()
            for side, u in ((BEFORE, stops[k]), (AFTER, starts[k])):
                if not self._holds(u):
                    curve.sides[index, side] = self._totals(taxes[k], self.mend(u, taxes[k], side))
        return curve

    def mend(self, u: NDArray, tax: float, side: int) -> NDArray | None:
        """The dirtiest or cleanest equilibrium that ties with u and meets the floor, if any."""
        if self._holds(u):
            return u
        cleaner = 1 if side == AFTER else -1
        found = self._search(np.array([u, u]), np.array([tax, tax]), on_emissions=cleaner)
        return None if found is None else found[1]

    def _span(self, ends: NDArray, taxes: NDArray) -> NDArray:
        """The lowest and highest tax on a segment at which the floor can be met, or NaN."""
        span = taxes.copy()
        for end, on_tax in enumerate((1, -1)):
            if not self._holds(ends[end]):
                found = self._search(ends, taxes, on_tax=on_tax)
                if found is None:
                    return np.full(2, np.nan)
                span[end] = found[0]
        return span

    def _search(
        self, ends: NDArray, taxes: NDArray, on_tax: int = 0, on_emissions: int = 0
    ) -> tuple[float, NDArray] | None:
        """The LP: go a share θ from one end to the other, and shift the tied quantities.

        It minimises `on_tax` × θ + `on_emissions` × emissions.
        """
        (M, _, d, lower, upper), is_quantity = self.lcp, self.block.is_quantity
        F = self.lcp.gradient(taxes, ends)
        tied = is_quantity & (np.abs(F) < ZERO).all(0) & (upper > lower)
        untied, floor = (self.rows @ (ends * ~tied).T).T, self.rows[:, tied]
        if (untied + (floor > 0) * floor @ upper[tied].clip(max=1e9) < -ZERO).all(0).any():
            return None  # some node fails even with its tied units all renewable

        # The unknowns are θ and the tied quantities; each row below is level + matrix @ them.
        columns = M[:, tied]
        moves = ((abs(columns).sum(1) > 0) & ~is_quantity & (upper > lower)) | tied
        level = np.hstack([(F - (columns @ ends[:, tied].T).T)[:, moves], untied])
        matrix = sparse.vstack([sparse.csr_array(columns[moves]), sparse.csr_array(floor)])
        matrix = sparse.hstack([sparse.csr_array(np.c_[level[1] - level[0]]), matrix], "csr")
        # Tied quantities stay tied, an equality holds, and a limit that has a price stays tight.
        is_tight = (tied | (lower < 0) | (ends > ZERO).any(0))[moves]
        is_tight = np.append(is_tight, np.zeros(floor.shape[0], bool))
        rows = (-matrix[~is_tight], level[0, ~is_tight], matrix[is_tight], -level[0, is_tight])
        emissions = (d * self.block.weight / self.block.weight.max())[tied]
        cost = np.append(on_tax, on_emissions * emissions)
        x = minimise(cost, *rows, np.c_[np.append(0, lower[tied]), np.append(1, upper[tied])]).x
        if x is None:
            return None
        mix = np.array([1 - x[0], x[0]])
        u = mix @ ends
        u[tied] = x[1:]
        return mix @ taxes, u

    def _holds(self, u: NDArray) -> bool:
        return bool((self.rows @ u >= -ZERO).all())

    def _totals(self, tax: float, u: NDArray | None) -> NDArray | float:
        if u is None:
            return np.nan
        t, u = np.array([tax]), u[None]
        return self.block.totals(self.charge, t, u, self.lcp.gradient(t, u))[0][0]


def irreducible(
    items: Sequence[T], conflict: Callable[[list[T]], bool], kept: Sequence[T] = ()
) -> list[T]:
    """Some of the conflicting `items` that still conflict, but not with any one left out."""
    if len(items) == 1:
        return list(items)
    left, right = items[: len(items) // 2], items[len(items) // 2 :]
    for half in (left, right):
        if conflict([*kept, *half]):
            return irreducible(half, conflict, kept)
    left = irreducible(left, conflict, [*kept, *right])
    return left + irreducible(right, conflict, [*kept, *left])
