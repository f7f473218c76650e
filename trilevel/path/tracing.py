"""Trace and certify one period's equilibrium at every tax."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.market.accounts import bulges, totals
from trilevel.market.conditions import REMEDY, certify, violations
from trilevel.market.lcp import Layout
from trilevel.path import kernel
from trilevel.path.curve import CLEAN, DIRTY, fit, is_new, locate

TOLERANCE = 1e-7
"""The largest scaled violation of the equilibrium conditions that a path may have."""
BATCH = 50_000
"""Numbers checked at a time: few enough to stay in the processor's cache."""


class Trace(NamedTuple):
    """The kernel's vertices, certified. The last segment stands for all higher taxes."""

    tax: NDArray
    totals: NDArray
    bulges: NDArray  # of the surplus, on each segment
    residual: float
    # Most variables never move, and leaving them out lets a large grid's paths fit in memory.
    start: NDArray
    moving: NDArray
    vertices: NDArray  # (vertex, moving variable)


def trace_period(layout: Layout, period: int) -> Trace:
    """Run the kernel on one period, and prove from the case's data that its path is right."""
    market = layout.market
    what = f"The path of day {market.period_names[period]}"
    try:
        tax, u = kernel.trace(*layout.formulate(period))
    except ArithmeticError as error:
        raise ArithmeticError(f"{what} was lost to rounding: {error}. {REMEDY}") from error

    residual, total, bulge = 0.0, np.empty((len(tax), 3)), np.empty(len(tax) - 1)
    segments = 1 + BATCH // (1 + layout.size)
    for first in range(0, len(bulge), segments):
        some = slice(first, first + segments + 1)  # batches share their end vertices
        at = layout.dispatch(u[some], period)
        gaps = violations(market, at, tax[some], period)
        residual = max(residual, certify(gaps, TOLERANCE, what))
        total[some] = totals(market, at, period)
        bulge[first : first + segments] = bulges(market, at, period)
    moving = (u != u[0]).any(0).nonzero()[0]
    return Trace(tax, total, bulge, residual, u[0].copy(), moving, u[:, moving])


class Path:
    """A trace, seen from the `breakpoints` that all periods share.

    Segment i runs from the clean side of the period's breakpoint i to the dirty side of the next.
    """

    def __init__(self, trace: Trace, breakpoints: NDArray) -> None:
        self.trace = trace
        tax = breakpoints[breakpoints.searchsorted(trace.tax, side="right") - 1]
        first = is_new(tax).nonzero()[0]
        last = np.append(first[1:], len(tax)) - 1
        first[0] = last[0]  # no tax lies below 0, so a jump there has one side
        self.sides = np.array([first, last]).T
        self.curve = fit(tax[last], trace.totals[self.sides], trace.bulges[last[:-1]])

    def vertex(self, breakpoint: int | NDArray, side: int) -> NDArray:
        """The solution u on one side of a breakpoint."""
        u = self.trace.start.copy()
        u[self.trace.moving] = self.trace.vertices[self.sides[breakpoint, side]]
        return u

    def solution(self, tax: float, side: int) -> NDArray:
        """The solution u at a tax; `side` matters only at a jump."""
        taxes = self.curve.tax
        index, is_breakpoint = locate(taxes, tax)
        if is_breakpoint or index == len(taxes) - 1:
            return self.vertex(index, side)
        start, end = self.vertex(index, CLEAN), self.vertex(index + 1, DIRTY)
        return start + (end - start) * (tax - taxes[index]) / (taxes[index + 1] - taxes[index])
