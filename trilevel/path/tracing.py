"""Trace and certify the equilibrium of each period at every tax."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trilevel.market.accounts import totals
from trilevel.market.conditions import certify, violations
from trilevel.market.lcp import Layout
from trilevel.path.curve import CLEAN, DIRTY, Curve, fit, is_new, locate
from trilevel.path.kernel import trace

TOLERANCE = 1e-7
"""The largest scaled violation of the equilibrium conditions that a path may have."""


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
    tax, u = trace(*layout.formulate(period))
    tax, u = np.append(tax, tax[-1] + 1), np.vstack([u, u[-1]])

    first = is_new(tax).nonzero()[0]
    last = np.append(first[1:], len(tax)) - 1
    tax, first[0] = tax[first], last[0]  # no tax lies below 0, so a jump there has one side
    sides = np.array([first, last]).T

    # On a segment, slacks and multipliers are linear and not negative. So a product of the two
    # that is zero halfway is zero all along, and the ends and the middle certify the whole.
    ends, end_index = np.unique(sides, return_inverse=True)
    end_tax = tax[last.searchsorted(ends)]
    points = np.vstack([u[ends], (u[last[:-1]] + u[first[1:]]) / 2])
    at = layout.dispatch(points, period)
    gaps = violations(layout.market, at, np.append(end_tax, (tax[:-1] + tax[1:]) / 2), period)
    residual = certify(gaps, TOLERANCE, f"The path of day {layout.market.period_name(period)}")

    total = totals(layout.market, at, period)
    curve = fit(tax, total[end_index.reshape(sides.shape)], total[len(ends) :])
    moving = (u != u[0]).any(0).nonzero()[0]
    return Path(curve, residual, u[0].copy(), moving, u[:, moving][sides])
