"""Lemke's pivoting along a parameter (Cottle, Pang and Stone, chapter 4). It knows no electricity.

The problem is a box-constrained LCP with a parameter t: find 0 ≤ u ≤ upper such that

    F = M u + q + t d

is ≥ 0 where u is at 0, ≤ 0 where u is at `upper`, and 0 in between. M is positive semidefinite,
d ≥ 0, and the data should be near 1 in size, since the tolerances are absolute.

One number, v = u − F, tells an index's role. Below 0, u is held at 0. Above `upper`, u is held
there. In between the index is *basic*: u = v and F = 0.
"""

from collections.abc import Iterator
from copy import copy
from math import sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

START = 4.0
"""Where tracing begins. At a high t most of u is 0, so a first solution takes few pivots."""
TINY = 1e-13
"""A distance to a bound this small counts as zero."""
NOISE = 1e-11
"""So does a rate of change this small, relative to the move that causes it."""
SLOW = 1e-5
"""Of two indices that arrive together, one that is slower by this factor waits its turn."""


@np.errstate(divide="ignore", invalid="ignore")  # what does not move never arrives
def trace(M: NDArray, q: NDArray, d: NDArray, upper: NDArray) -> tuple[NDArray, NDArray]:
    """The solution at every t ≥ 0, as t and u at each vertex of its path.

    Between two vertices u is linear in t, or jumps if t repeats, up to rounding. On the last
    segment d'u = 0, and u stays as it is from there on.
    """
    if not len(q):
        return np.array([0, START]), np.zeros((2, 0))
    point = _Point(M, q + START * d, upper)
    down = point.fork().follow(-d, until=START)
    vertices = [*reversed([(START - t, u) for t, u in down]), (START, point.u())]
    up = point.follow(d, until=np.inf)
    while d @ vertices[-1][1] > TINY and (vertex := next(up, None)):
        vertices.append((START + vertex[0], vertex[1]))
    vertices.append((2 * vertices[-1][0], vertices[-1][1]))
    return np.array([t for t, _ in vertices]), np.array([u for _, u in vertices])


class _Point:
    """A solution v. Each index keeps its role while its v stays between `low` and `high`."""

    def __init__(self, M: NDArray, q: NDArray, upper: NDArray) -> None:
        """Solve the problem for one q."""
        self.columns, self.upper = np.ascontiguousarray(M.T), upper
        # Guess a corner: at `upper` whatever would still gain if all that might gain were there.
        eager = np.where((q < 0) & (upper <= 1), upper, 0)  # a huge bound would cost precision
        self.held = eager * (M @ eager + q < 0)
        self.is_basic = np.zeros(len(q), bool)
        outward = np.where(self.held > 0, 1, -np.sign(upper))  # 0 if both bounds are 0
        self.low = np.where(outward > 0, upper, -np.inf)
        self.high = np.where(outward < 0, 0, np.inf)

        # Shift q until the guess is a solution, then follow the solution as the shift is undone.
        # Each index gets its own rate, or near twins would make the systems nearly singular.
        F, rate = M @ self.held + q, 1 + np.arange(len(q)) / len(q)
        shift = (outward * F / rate).max(initial=0)
        self.v = self.held - F + shift * rate * outward
        for _ in self.follow(rate * outward, until=shift):
            pass

    def u(self) -> NDArray:
        """The solution in the problem's own terms."""
        return np.where(self.is_basic, self.v, self.held)

    def fork(self) -> "_Point":
        """A copy that can go its own way."""
        other = copy(self)
        for name in ("v", "held", "is_basic", "low", "high"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def follow(self, d: NDArray, until: float) -> Iterator[tuple[float, NDArray]]:
        """Add t d to F as t rises from 0, and yield t and u after each move."""
        basic = self.is_basic.nonzero()[0]
        dv, noise = _respond(d, basic, self.columns[basic])
        t, dt = 0.0, 1.0
        for _ in range(1000 + 100 * len(d)):
            step, r = self.first_blocking(dv, noise)
            # Both halves of an equality block right at the end, hence the tolerance.
            if dt and until - t - step * dt <= NOISE:
                self.v += min(step, (until - t) / dt) * dv
                yield until, self.u()
                return
            if step == np.inf:
                if dt:  # nothing happens at any higher t
                    return
                raise ArithmeticError("the problem has no solution further on")
            self.v += step * dv
            t += step * dt
            dt, dv, noise = self.pivot(r, dv.item(r) > 0, d)
            yield t, self.u()
        raise ArithmeticError("the pivots cycle")

    def pivot(self, r: int, rising: bool, d: NDArray) -> tuple[float, NDArray, float]:
        """Let v[r] go on into its next interval: how t and v then change, and what is noise."""
        sign = 1.0 if rising else -1.0
        leaves = self.is_basic[r]
        if leaves:  # F[r] moves off zero
            force = np.zeros(len(d))
            force[r] = sign
        else:  # u[r] moves off its bound
            force = sign * self.columns[r]
        # The move of r is given, so t takes its place among the unknowns.
        involved = self.is_basic.copy()
        involved[r] = True
        rows = involved.nonzero()[0]
        columns = self.columns.take(rows, axis=0)
        columns[rows.searchsorted(r)] = d
        dv, noise = _respond(force, rows, columns)
        dt, dv[r] = dv.item(r), sign

        self.v[r] = self.held[r] = self.high[r] if rising else self.low[r]
        outside = (self.upper[r], np.inf) if rising else (-np.inf, 0)
        self.low[r], self.high[r] = outside if leaves else (0, self.upper[r])
        self.is_basic[r] = not leaves
        return max(dt, 0.0), dv, noise

    def first_blocking(self, dv: NDArray, noise: float) -> tuple[float, int]:
        """The longest step that keeps each v in its interval, and the index that limits it."""
        steps, speed = (np.where(dv > 0, self.high, self.low) - self.v) / dv, np.abs(dv)
        steps[speed < noise] = np.inf
        latest = steps + TINY / speed
        first = latest.argmin()
        together = steps <= latest[first]
        # A tie goes to the least index, against cycling; but a very slow one may be noise.
        if (r := together.argmax()) != first:
            r = (together & (speed >= SLOW * speed[first])).argmax()
        return max(steps.item(r), 0.0), int(r)


def _respond(force: NDArray, rows: NDArray, columns: NDArray) -> tuple[NDArray, float]:
    """How v changes as the unknowns with these `columns` offset a `force` on F in these `rows`.

    Also returns the speed below which a change is noise. The system is small, so it is solved
    afresh each time, and no error builds up in it.
    """
    if not len(rows):
        return -force, NOISE
    _, _, offset, singular = dgesv(columns.take(rows, axis=1).T, force[rows])
    if singular:
        raise ArithmeticError("the basic block is singular")
    dv = offset.dot(columns) - force
    dv[rows] = -offset
    return dv, NOISE * sqrt(1 + offset.dot(offset))
