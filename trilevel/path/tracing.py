"""Trace and certify the equilibrium of each period at every tax."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trilevel.market.accounts import totals
from trilevel.market.conditions import REMEDY, certify, violations
from trilevel.market.lcp import Layout
from trilevel.path.curve import CLEAN, DIRTY, Curve, fit, is_new, locate
from trilevel.path.kernel import trace

TOLERANCE = 1e-7
"""The largest scaled violation of the equilibrium conditions that a path may have."""
BATCH = 50_000
"""Numbers checked at a time: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Path:
    """One period's solutions u. Segment i runs from the clean side of breakpoint i to the dirty
    side of the next. The last segment stands for all higher taxes: nothing emits or moves on it.
    """

    curve: Curve
    residual: float
    # Most variables never move, and leaving them out lets a large grid's paths fit in memory.
    start: NDArray
    moving: NDArray
    vertices: NDArray  # (breakpoint, side, moving variable)

    def vertex(self, breakpoint: int | NDArray, side: int) -> NDArray:
        """The solution on one side of a breakpoint."""
        u = self.start.copy()
        u[self.moving] = self.vertices[breakpoint, side]
        return u

    def solution(self, tax: float, side: int) -> NDArray:
        """The solution at a tax; `side` matters only at a jump."""
        taxes = self.curve.tax
        index, is_breakpoint = locate(taxes, tax)
        if is_breakpoint or index == len(taxes) - 1:
            return self.vertex(index, side)
        start, end = self.vertex(index, CLEAN), self.vertex(index + 1, DIRTY)
        return start + (end - start) * (tax - taxes[index]) / (taxes[index + 1] - taxes[index])


def trace_period(layout: Layout, period: int) -> Path:
    """Run the kernel on one period, and prove from the case's data that its path is right."""
    what = f"The path of day {layout.market.period_name(period)}"
    try:
        tax, u = trace(*layout.formulate(period))
    except ArithmeticError as error:
        raise ArithmeticError(f"{what} was lost to rounding: {error}. {REMEDY}") from error

    first = is_new(tax).nonzero()[0]
    last = np.append(first[1:], len(tax)) - 1
    tax, first[0] = tax[first], last[0]  # no tax lies below 0, so a jump there has one side
    tax, first, last = np.append(tax, 2 * tax[-1]), np.append(first, -1), np.append(last, -1)
    sides = np.array([first, last]).T

    # On a segment, slacks and multipliers are linear and not negative. So a product of the two
    # that is zero halfway is zero all along, and the ends and the middle certify the whole.
    jumps = (first != last).nonzero()[0]
    taxes = np.concatenate([tax, tax[jumps], (tax[:-1] + tax[1:]) / 2])
    left = np.concatenate([last, first[jumps], last[:-1]])
    right = np.concatenate([last, first[jumps], first[1:]])
    residual, total = 0.0, np.empty((len(taxes), 3))
    batch = 1 + BATCH // layout.size
    for start in range(0, len(taxes), batch):
        some = slice(start, start + batch)
        at = layout.dispatch((u[left[some]] + u[right[some]]) / 2, period)
        gaps = violations(layout.market, at, taxes[some], period)
        residual = max(residual, certify(gaps, TOLERANCE, what))
        total[some] = totals(layout.market, at, period)

    clean, dirty, middle = np.split(total, [len(tax), len(tax) + len(jumps)])
    at_sides = np.stack([clean, clean], axis=1)
    at_sides[jumps, DIRTY] = dirty
    moving = (u != u[0]).any(0).nonzero()[0]
    return Path(fit(tax, at_sides, middle), residual, u[0].copy(), moving, u[:, moving][sides])
