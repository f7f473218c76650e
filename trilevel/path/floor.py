"""The renewable floor (13d) as a filter on a period's equilibria.

The floor changes no firm's costs, so it moves no equilibrium. But where units tie there are many,
and the operator may pick any that meets it. They differ from the traced one only in the tied
quantities, and form a polyhedron, so small LPs find the taxes at which one will do.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from trilevel.market.accounts import floor_rows, totals
from trilevel.market.lcp import Layout
from trilevel.path.curve import CLEAN, DIRTY, Curve, distinct, locate
from trilevel.path.tracing import Path

T = TypeVar("T")

ZERO = 1e-10
"""A scaled margin, multiplier or shortfall this small is none."""
LOWEST_TAX, HIGHEST_TAX = 2, 3  # two more things to look for, besides DIRTY and CLEAN


class Floor:
    """A renewable `share` at some `nodes` (all by default), in every step of one period."""

    def __init__(
        self, layout: Layout, period: int, path: Path, share: float, nodes: list[int] | None = None
    ) -> None:
        self.layout, self.period, self.path = layout, period, path
        self.lcp = layout.formulate(period)
        self.is_quantity = np.zeros(layout.size, bool)
        self.is_quantity[layout.positions(layout.quantities)] = True
        by_node = floor_rows(layout.market, share)[slice(None) if nodes is None else nodes]
        by_node = by_node[(by_node < 0).any(1)]  # elsewhere the floor cannot fail
        self.rows = np.zeros((layout.steps * len(by_node), layout.size))
        self.rows[:, layout.positions(layout.output).ravel()] = np.kron(
            np.eye(layout.steps), by_node
        )

    def curve(self) -> Curve:
        """The period's curve, with NaN wherever no equilibrium meets the floor."""
        taxes = self.path.curve.tax
        spans = np.array([self._span(segment) for segment in range(len(taxes) - 1)])
        curve = self.path.curve.at(distinct(np.append(taxes, spans[np.isfinite(spans)])))

        middle = np.append((curve.tax[:-1] + curve.tax[1:]) / 2, taxes[-1])
        lowest, highest = spans[np.minimum(locate(taxes, middle)[0], len(spans) - 1)].T
        curve.pieces[~((lowest <= middle) & (middle <= highest))] = np.nan
        # More units tie at a breakpoint than on either side of it, so each gets LPs of its own.
        for index in locate(curve.tax, taxes)[0]:
            for side in (DIRTY, CLEAN):
                curve.sides[index, side] = self._totals(self.solution(curve.tax[index], side))
        return curve

    def solution(self, tax: float, side: int) -> NDArray | None:
        """The dirtiest or cleanest equilibrium at a tax that meets the floor, if any does."""
        u = self.path.solution(tax, side)
        if self._holds(u):
            return u
        found = self._search(np.array([u, u]), np.array([tax, tax]), side)
        return None if found is None else found[1]

    def _span(self, segment: int) -> tuple[float, float]:
        """The lowest and highest tax on a segment at which the floor can be met, or NaN."""
        ends = np.array([self.path.vertex(segment, CLEAN), self.path.vertex(segment + 1, DIRTY)])
        taxes = self.path.curve.tax[segment : segment + 2]
        span = taxes.copy()
        for end, goal in enumerate((LOWEST_TAX, HIGHEST_TAX)):
            if not self._holds(ends[end]):
                found = self._search(ends, taxes, goal)
                if found is None:
                    return np.nan, np.nan
                span[end] = found[0]
        return span[0], span[1]

    def _search(self, ends: NDArray, taxes: NDArray, goal: int) -> tuple[float, NDArray] | None:
        """The LP: go a fraction θ from one end to the other, and shift the tied quantities."""
        M, q, d, upper = self.lcp
        used = ends.any(0)
        F = ends[:, used] @ M[:, used].T + q + taxes[:, None] * d
        tied = self.is_quantity & (np.abs(F) < ZERO).all(0) & (upper > 0)
        at_best = self.rows[:, tied].clip(min=0) @ np.nan_to_num(upper[tied], posinf=0)
        if (ends[:, ~tied] @ self.rows[:, ~tied].T + at_best < -ZERO).all(0).any():
            return None  # some node fails even with its tied units all renewable

        # The unknowns are θ and the tied quantities; each row below is constant + matrix @ them.
        untied = ends * ~tied
        moves = (M[:, tied].any(1) & ~self.is_quantity) | tied
        level = np.hstack([F[:, moves] - ends[:, tied] @ M[moves][:, tied].T, untied @ self.rows.T])
        matrix = np.column_stack([level[1] - level[0], np.vstack([M[moves], self.rows])[:, tied]])
        # Tied quantities stay tied, and a limit that has a price stays tight.
        tight = np.append((tied | (ends > ZERO).any(0))[moves], np.zeros(len(self.rows), bool))
        cost = np.zeros(1 + tied.sum())
        cost[0] = {LOWEST_TAX: 1, HIGHEST_TAX: -1}.get(goal, 0)
        cost[1:] = {CLEAN: 1, DIRTY: -1}.get(goal, 0) * d[tied]
        rows = (-matrix[~tight], level[0, ~tight], matrix[tight], -level[0, tight])
        x = _minimise(cost, *rows, [(0, 1), *((0, limit) for limit in upper[tied])])
        if x is None:
            return None
        mix = np.array([1 - x[0], x[0]])
        u = mix @ ends
        u[tied] = x[1:]
        return mix @ taxes, u

    def _holds(self, u: NDArray) -> bool:
        return bool((self.rows @ u >= -ZERO).all())

    def _totals(self, u: NDArray | None) -> NDArray | float:
        if u is None:
            return np.nan
        return totals(self.layout.market, self.layout.dispatch(u[None], self.period), self.period)[
            0
        ]


def _minimise(*problem: Any) -> NDArray | None:
    """The solution of an LP, in `linprog`'s terms, or None if it has none."""
    from scipy.optimize import linprog

    # At so tight a tolerance, each way of running HiGHS now and then ends without a verdict.
    for method, presolve in (("highs-ds", False), ("highs-ds", True), ("highs-ipm", False)):
        options = {"primal_feasibility_tolerance": ZERO, "presolve": presolve}
        lp = linprog(*problem, method=method, options=options)
        if lp.status in (0, 2):  # solved, or infeasible
            return lp.x
    raise ArithmeticError(f"An LP for the renewable floor failed: {lp.message}")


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
