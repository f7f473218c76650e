"""Parametric principal pivoting (Cottle, Pang and Stone, chapter 4). It knows no electricity.

The problem is a box-constrained LCP with a parameter t: find 0 ≤ u ≤ upper such that

    F = M u + q + t d

is ≥ 0 where u is at 0, ≤ 0 where u is at `upper`, and 0 in between. M is positive semidefinite,
d ≥ 0, and the data should be near 1 in size, since the tolerances are absolute.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgetrf, dgetrs

START = 4.0
"""Where tracing begins. At a high t most of u is 0, so a first solution takes few pivots."""
TINY = 1e-13
"""A distance to a bound, or a pivot, this small counts as zero."""
NOISE = 1e-11
"""So does a rate of change this small, relative to the move that causes it."""


def trace(M: NDArray, q: NDArray, d: NDArray, upper: NDArray) -> tuple[NDArray, NDArray]:
    """The solution at every t ≥ 0, as t and u at each vertex of its path.

    Between two vertices u is linear in t, or jumps if t repeats. On the last segment d'u = 0, and
    u stays as it is from there on.
    """
    if not len(q):
        return np.array([0, START]), np.zeros((2, 0))
    point = _Point(M, q + START * d, upper)
    down = point.fork().follow(-d, until=START)
    vertices = [*reversed([(START - t, u) for t, u in down]), (START, point.u)]
    up = point.follow(d, until=np.inf)
    while d @ vertices[-1][1] > TINY:
        t, u = next(up)
        vertices.append((START + t, u))
    vertices.append((2 * vertices[-1][0], vertices[-1][1]))
    return np.array([t for t, _ in vertices]), np.array([u for _, u in vertices])


class _Point:
    """A solution and its active set. Each index is basic (F = 0) or held at one of its bounds."""

    def __init__(self, M: NDArray, q: NDArray, upper: NDArray) -> None:
        """Solve the problem for one q."""
        self.columns, self.upper = np.ascontiguousarray(M.T), upper
        # Guess a corner: at `upper` whatever would still gain if all that might gain were there.
        eager = np.where((q < 0) & (upper <= 1), upper, 0)  # a huge bound would cost precision
        self.u = eager * (M @ eager + q < 0)
        self.is_basic = np.zeros(len(q), bool)
        # The sign that F must keep: +1 at 0, −1 at `upper`, 0 if basic or if both bounds are 0.
        self.side = np.where(self.u > 0, -1, np.sign(upper))

        # Shift q until the guess is a solution, then follow the solution as the shift is undone.
        F = M @ self.u + q
        shift = -(self.side * F).min(initial=0)
        self.F = F + shift * self.side
        for _ in self.follow(-self.side, until=shift):
            pass

    def fork(self) -> "_Point":
        """A copy that can go its own way."""
        other = copy(self)
        other.is_basic, other.side = self.is_basic.copy(), self.side.copy()
        return other

    def follow(self, d: NDArray, until: float) -> Iterator[tuple[float, NDArray]]:
        """Add t d to F as t rises from 0, and yield t and u after each move."""
        t = 0.0
        for _ in range(1000 + 100 * len(d)):
            self.factorise()
            du, dF = self.respond(d)
            step, r = self.first_blocking(du, dF)
            if t + step >= until - NOISE:  # both halves of an equality block right at the end
                yield until, self.move(until - t, du, dF)
                return
            t += step
            yield t, self.move(step, du, dF)
            if self.pivot(r, rising=du[r] > 0):
                yield t, self.u
        raise ArithmeticError("the pivots cycle")

    def pivot(self, r: int, rising: bool) -> bool:
        """Change the role of the blocking index r, and say whether the solution had to jump."""
        inward = self.switch(r, rising)
        for jumps in range(len(self.u) + 1):
            du, dF, resisted = self.push(r, inward)
            if resisted:
                return jumps > 0
            # Nothing pushes back: hold t, and go on until some s blocks, perhaps r itself.
            step, s = self.first_blocking(du, dF)
            self.move(step, du, dF)
            s_inward = self.switch(s, rising=du[s] > 0)
            if s == r or not self.push(s, s_inward)[2]:
                return True
            # s can pivot alone. Pivoting r with it unseen could make the basic block singular.
            self.factorise(undo=r)
        raise ArithmeticError("the pivots cycle")

    def push(self, r: int, inward: float) -> tuple[NDArray, NDArray, bool]:
        """Move r into its new role: how u and F change, and if the tableau's diagonal is > 0."""
        if self.is_basic[r]:  # push u[r] away from its bound
            du, dF = self.respond(inward * self.columns[r])
            du[r], diagonal, dF[r] = inward, inward * dF[r], 0
        else:  # push F[r] away from zero
            force = np.zeros(len(self.u))
            force[r] = -inward
            du, dF = self.respond(force)
            dF[r], diagonal, du[r] = inward, inward * du[r], 0
        return du, dF, diagonal > TINY * (1 + du.dot(du))

    def factorise(self, undo: int | None = None) -> None:
        """Factorise M's basic block afresh. It is small, and so no error builds up in it."""
        block = self.is_basic if undo is None else self.is_basic ^ (np.arange(len(self.u)) == undo)
        self.basic = block.nonzero()[0]
        self.basic_columns = self.columns.take(self.basic, axis=0)
        if len(self.basic):
            self.lu, self.order, singular = dgetrf(self.basic_columns.take(self.basic, axis=1).T)
            if singular:
                raise ArithmeticError("the basic block is singular")

    def respond(self, force: NDArray) -> tuple[NDArray, NDArray]:
        """How u and F change when `force` is added to F and the basic u keep their F at zero."""
        du = np.zeros(len(force))
        if not len(self.basic):
            return du, force.copy()
        change = dgetrs(self.lu, self.order, force[self.basic])[0]
        du[self.basic] = -change
        return du, force - change.dot(self.basic_columns)

    def first_blocking(self, du: NDArray, dF: NDArray) -> tuple[float, int]:
        """The longest step that keeps a solution, and the least index that it brings to a bound."""
        size = np.abs(du)
        speed = size - self.side * dF
        closing = (speed > NOISE * (1 + size[size.argmax()])).nonzero()[0]
        if not len(closing):
            return np.inf, -1
        room = self.side * self.F
        np.copyto(room, self.u, where=self.is_basic)
        np.subtract(self.upper, self.u, out=room, where=du > 0)
        room, speed = np.maximum(room[closing], 0), speed[closing]
        reach = (room + TINY) / speed
        first = (room <= reach[reach.argmin()] * speed).argmax()
        return room.item(first) / speed.item(first), closing.item(first)

    def move(self, step: float, du: NDArray, dF: NDArray) -> NDArray:
        """Take a step, and return the new u."""
        if step == np.inf:
            raise ArithmeticError("the problem has no solution further on")
        self.u, self.F = self.u + step * du, self.F + step * dF
        return self.u

    def switch(self, r: int, rising: bool) -> float:
        """Make r basic or, if it is, hold it where it has arrived. Returns that bound's side."""
        if self.is_basic[r]:
            side, self.u[r] = (-1, self.upper[r]) if rising else (1, 0)
            self.side[r] = side
        else:
            side, self.side[r] = self.side[r], 0
        self.is_basic[r], self.F[r] = not self.is_basic[r], 0
        return side
