"""Totals as piecewise polynomials of the tax, and their sum over periods."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SAME_TAX = 1e-10
"""Scaled taxes this close are one tax: a tie between two sources recurs on every day."""
DIRTY, CLEAN = 0, 1


class Curve(NamedTuple):
    """Production, emissions and surplus (the last axis) at every tax; NaN where none is allowed."""

    tax: NDArray
    """(breakpoint,): rising from 0."""
    sides: NDArray
    """(breakpoint, 2, 3): at the DIRTY and the CLEAN equilibrium, which differ at a jump."""
    pieces: NDArray
    """(breakpoint, 3, 3): value, slope and half the curvature just past each breakpoint."""

    def at(self, tax: NDArray) -> "Curve":
        """The same curve, described from other breakpoints."""
        piece, is_breakpoint = locate(self.tax, tax)
        ahead = np.where(is_breakpoint, 0, tax - self.tax[piece])[:, None]
        pieces = self.pieces[piece]
        value, slope, bend = pieces.swapaxes(0, 1)
        value += ahead * (slope + ahead * bend)
        slope += 2 * ahead * bend
        sides = np.where(is_breakpoint[:, None, None], self.sides[piece], value[:, None])
        return Curve(tax, sides, pieces)


def fit(tax: NDArray, sides: NDArray, bulges: NDArray) -> Curve:
    """The curve through the totals at the breakpoints. Only surplus bulges between them."""
    start, end, length = sides[:-1, CLEAN], sides[1:, DIRTY], np.diff(tax)[:, None]
    pieces = np.zeros((len(tax), 3, 3))
    pieces[:, 0] = sides[:, CLEAN]
    pieces[:-1, 2, 2] = -bulges / length[:, 0] ** 2
    pieces[:-1, 1] = (end - start) / length - pieces[:-1, 2] * length
    return Curve(tax, sides, pieces)


def weighted_sum(curves: list[Curve], weights: NDArray) -> Curve:
    """Add curves by halves, so that the work grows little faster than their number."""
    if len(curves) == 1:
        return Curve(curves[0].tax, weights[0] * curves[0].sides, weights[0] * curves[0].pieces)
    half = len(curves) // 2
    a, b = weighted_sum(curves[:half], weights[:half]), weighted_sum(curves[half:], weights[half:])
    tax = distinct(np.concatenate([a.tax, b.tax]))
    a, b = a.at(tax), b.at(tax)
    return Curve(tax, a.sides + b.sides, a.pieces + b.pieces)


def is_new(tax: NDArray) -> NDArray:
    """Which of some sorted taxes differ from the one before."""
    new = np.ones(len(tax), bool)
    new[1:] = tax[1:] - tax[:-1] > SAME_TAX
    return new


def distinct(tax: NDArray) -> NDArray:
    """The different taxes among some, sorted."""
    tax = np.sort(tax)
    return tax[is_new(tax)]


def locate(breakpoints: NDArray, tax: NDArray | float) -> tuple[NDArray, NDArray]:
    """The last breakpoint at or below a tax, and whether the tax is that breakpoint."""
    index = np.asarray(breakpoints.searchsorted(tax + SAME_TAX, side="right") - 1)
    return index, tax - breakpoints[index] <= SAME_TAX
