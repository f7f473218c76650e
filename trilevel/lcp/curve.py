"""Totals as piecewise polynomials of a rate, their sum over blocks, and their upper envelope."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SAME_RATE = 1e-10
"""Scaled rates this close are one rate: a tie between two sources recurs on every day."""
BEFORE, AFTER = range(2)
"""The two sides of a breakpoint. Under a carbon tax, the dirtier and the cleaner."""


class Curve(NamedTuple):
    """Some totals (the last axis) at every rate from the first; NaN where none is allowed."""

    rate: NDArray
    """(breakpoint,): rising. The last piece has no end."""
    sides: NDArray
    """(breakpoint, 2, total): BEFORE and AFTER each breakpoint. They differ at a jump."""
    pieces: NDArray
    """(breakpoint, 3, total): value, slope and half the curvature just past each breakpoint."""

    def at(self, rate: NDArray) -> "Curve":
        """The same curve, described from other breakpoints."""
        piece, is_breakpoint = locate(self.rate, rate)
        ahead = np.where(is_breakpoint, 0, rate - self.rate[piece])[:, None]
        pieces = self.pieces[piece]
        value, slope, bend = pieces.swapaxes(0, 1)
        value += ahead * (slope + ahead * bend)
        slope += 2 * ahead * bend
        sides = np.where(is_breakpoint[:, None, None], self.sides[piece], value[:, None])
        return Curve(rate, sides, pieces)

    def refined(self, rates: NDArray) -> "Curve":
        """The same curve with more breakpoints."""
        return self.at(distinct(np.append(self.rate, rates[np.isfinite(rates)])))

    def crossings(self, polynomials: NDArray) -> NDArray:
        """The rates inside the pieces at which one polynomial (breakpoint, 3) for each is 0."""
        value, slope, bend = polynomials.T
        with np.errstate(divide="ignore", invalid="ignore"):  # a form that stays exact for lines
            far = -(slope + np.copysign(np.sqrt(slope**2 - 4 * value * bend), slope)) / 2
            ahead = np.array([value / far, far / bend])
        is_inside = (ahead > 0) & (ahead < np.diff(self.rate, append=np.inf))
        return (self.rate + ahead)[is_inside]


def fit(rate: NDArray, length: NDArray, start: NDArray, end: NDArray, bulge: NDArray) -> Curve:
    """The curve through the totals at both ends of segments that begin at each `rate`."""
    bend = -bulge / length[:, None] ** 2
    slope = (end - start) / length[:, None] - bend * length[:, None]
    before = np.concatenate([start[:1], end[:-1]])  # no rate lies below the first
    return Curve(rate, np.stack([before, start], 1), np.stack([start, slope, bend], 1))


def add(a: Curve, b: Curve) -> Curve:
    """The sum of two curves."""
    a = a.refined(b.rate)
    b = b.at(a.rate)
    return Curve(a.rate, a.sides + b.sides, a.pieces + b.pieces)


def by_halves(join: Callable[[Curve, Curve], Curve], curves: Sequence[Curve]) -> Curve:
    """Join curves so that the work grows little faster than their number."""
    if len(curves) == 1:
        return curves[0]
    half = len(curves) // 2
    return join(by_halves(join, curves[:half]), by_halves(join, curves[half:]))


def distinct(rate: NDArray) -> NDArray:
    """The different rates among some, sorted."""
    rate = np.sort(rate)
    is_new = np.ones(len(rate), bool)
    is_new[1:] = rate[1:] - rate[:-1] > SAME_RATE
    return rate[is_new]


def locate(breakpoints: NDArray, rate: NDArray | float) -> tuple[NDArray, NDArray]:
    """The last breakpoint at or below a rate, and whether the rate is that breakpoint."""
    index = np.maximum(breakpoints.searchsorted(rate + SAME_RATE, side="right") - 1, 0)
    return index, rate - breakpoints[index] <= SAME_RATE
