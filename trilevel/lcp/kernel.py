"""Lemke's pivoting along a parameter (Cottle, Pang and Stone, chapter 4). It knows no electricity.

The problem is a box-constrained LCP with a parameter t: find lower ≤ u ≤ upper such that

    F = M u + q + t d

is ≥ 0 where u is at `lower`, ≤ 0 where u is at `upper`, and 0 in between. M is positive
semidefinite, and the data should be near 1 in size, since the tolerances are absolute.

One number, v = u − F, tells an index's role. Below `lower` or above `upper`, u is held there. In
between the index is *basic*: u = v and F = 0. An index may also be *parked*: held between its
bounds for as long as its F stays 0. So no basis is needed to start, and rows may be redundant.
"""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.lcp.basis import NOISE, UPDATES, basis_of, solve_block
from trilevel.lcp.problem import LCP

START = 4.0
"""Where tracing begins. At a high t most of u is held, so a first solution takes few pivots."""
TINY = 1e-13
"""A distance to a bound this small counts as zero."""
SLOW = 1e-5
"""Of two indices that arrive together, one that is slower by this factor waits its turn."""
ASIDE = 1e-3
"""How far from a guess the search for a first solution begins."""
FAR = 1000.0
"""A path that goes straight on for ever ends in a vertex at this many times its last t."""
WATCHED = 32
"""Pivots between two calls of a walk's `watch`."""
LOWER, BASIC, UPPER, PARKED = range(4)


class Vertex(NamedTuple):
    """A corner of the path. From the one before, u is linear in t, or jumps if t repeats."""

    t: float
    u: NDArray
    roles: NDArray | None
    """On the way here; None at the start of a run."""


class Walk:
    """The solution at every t from `lowest` to `highest`, in two runs: down, and then up.

    `guess` is a point near the solution at `start`, which saves pivots. For `updates`, see `basis`.
    `watch` is told the size of the basis now and then, and can raise to end the walk.
    """

    def __init__(
        self,
        lcp: LCP,
        start: float,
        guess: NDArray | None = None,
        updates: int = UPDATES,
        watch: Callable[[int], None] | None = None,
    ) -> None:
        self.lcp, self.start = lcp, start
        q = lcp.q + start * lcp.d
        self.point = _Point(lcp.M, q, lcp.lower, lcp.upper, guess, updates, watch)
        self.parked = self.point.held.copy()

    def down(self, lowest: float) -> Iterator[Vertex]:
        """The vertices from `start` down to `lowest`."""
        point = self.point.fork()
        yield Vertex(self.start, point.u(), None)
        for t in point.follow(-self.lcp.d, until=self.start - lowest):
            yield Vertex(self.start - t, point.u(), point.roles.copy())

    def up(self, highest: float) -> Iterator[Vertex]:
        """The vertices from `start` up to `highest`, or up to where the path goes straight on."""
        point, d, t = self.point, self.lcp.d, self.start
        # Once all that t pushes is at the bound that it pushes to, nothing will ever move again.
        pushed = d.nonzero()[0]
        end, force = np.where(d > 0, self.lcp.lower, self.lcp.upper)[pushed], d[pushed]
        u, moves = point.u(), point.follow(d, until=highest - t)
        yield Vertex(t, u, None)
        while (u[pushed] - end) @ force > TINY:
            if (moved := next(moves, None)) is None:
                if point.ray is None:
                    return
                break
            t, u = self.start + moved, point.u()
            yield Vertex(t, u, point.roles.copy())
        far = FAR * max(t, 1)
        yield Vertex(far, u if point.ray is None else u + (far - t) * point.ray, point.roles)


def recover(lcp: LCP, roles: NDArray, parked: NDArray) -> tuple[NDArray, NDArray]:
    """The line u + t × slope on which the indices have these roles."""
    u = np.choose(roles, [lcp.lower, 0.0, lcp.upper, parked])
    basic, slope = (roles == BASIC).nonzero()[0], np.zeros(len(u))
    force = np.array([(lcp.M @ u + lcp.q)[basic], lcp.d[basic]]).T
    u[basic], slope[basic] = -solve_block(lcp.M, basic, force).T
    return u, slope


class _Point:
    """A solution v. Each index keeps its role while its v stays between `low` and `high`."""

    def __init__(
        self,
        M: Any,
        q: NDArray,
        lower: NDArray,
        upper: NDArray,
        guess: NDArray | None = None,
        updates: int = UPDATES,
        watch: Callable[[int], None] | None = None,
    ) -> None:
        """Solve the problem for one q."""
        self.watch = watch
        self.basis, self.lower, self.upper = basis_of(M, updates), lower, upper
        self.ray: NDArray | None = None  # the slope of u, once nothing blocks
        # Each index moves at its own rate, or near twins would make the systems nearly singular.
        rate = 1 + np.arange(len(q)) / max(len(q), 1)
        if guess is None:  # in merit order, at `upper` whatever still gains after those before it
            self.held = np.minimum(np.maximum(lower, 0), upper)
            if isinstance(M, np.ndarray):
                eager = ((q < 0) & (upper <= 1)).nonzero()[0]  # a huge bound would cost precision
                eager = eager[np.argsort(q[eager], kind="stable")]
                eager = eager[np.tril(M[:, eager][eager]) @ upper[eager] + q[eager] < 0]
                self.held[eager] = upper[eager]
        else:
            v = guess - (M @ guess + q)
            # Step aside a little, or the shift below would be so small that it is mostly rounding.
            aside = np.minimum(ASIDE, (upper - guess) / 2) * rate / 2
            self.held = np.clip(np.where((v > lower) & (v < upper), guess + aside, v), lower, upper)
        self.roles = np.full(len(q), PARKED, np.int8)
        self.roles[self.held == upper], self.roles[self.held == lower] = UPPER, LOWER
        outward = (self.held == upper) - 1.0 * (self.held == lower)  # 0 if parked or fixed
        self.low = np.where(self.held == lower, -np.inf, self.held)
        self.high = np.where(self.held == upper, np.inf, self.held)
        is_inside = self.roles == PARKED
        self.is_basic = basic = self.basis.crash(is_inside, is_inside & (upper - lower == np.inf))
        self.roles[basic], self.low[basic], self.high[basic] = BASIC, lower[basic], upper[basic]

        # Shift q until the guess is a solution, then follow the solution as the shift is undone.
        F = M @ self.held + q
        shift = np.where(is_inside, F, (outward * F / rate).max(initial=0) * rate * outward)
        self.v = self.held - F + shift
        if size := np.abs(shift).max(initial=0):
            for _ in self.follow(shift / size, until=size):
                pass

    def u(self) -> NDArray:
        """The solution in the problem's own terms."""
        return np.where(self.is_basic, self.v, self.held)

    def fork(self) -> "_Point":
        """A copy that can go its own way."""
        other = copy(self)
        for name in ("v", "held", "is_basic", "roles", "low", "high"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def follow(self, d: NDArray, until: float) -> Iterator[float]:
        """Add t d to F as t rises from 0, and yield t after each move."""
        dv, noise = self.basis.begin(self.is_basic, d)
        t, dt = 0.0, 1.0
        for pivots in range(1, 1000 + 100 * len(d)):
            if self.watch and not pivots % WATCHED:
                self.watch(int(self.is_basic.sum()))
            step, r = self.first_blocking(dv, noise)
            # Both halves of an equality block right at the end, hence the tolerance.
            if dt and until < np.inf and until - t - step * dt <= NOISE:
                self.v += min(step, (until - t) / dt) * dv
                yield until
                return
            if step == np.inf:
                if not dt > NOISE:
                    raise ArithmeticError("there is no solution further on")
                self.ray = np.where(self.is_basic & (np.abs(dv) >= noise), dv / dt, 0)
                return
            self.v += step * dv
            t += step * dt
            yield t
            dt, dv, noise = self.pivot(r, dv.item(r) > 0)
        raise ArithmeticError("the pivots cycle")

    def pivot(self, r: int, rising: bool) -> tuple[float, NDArray, float]:
        """Let v[r] go on into its next interval: how t and v then change, and what is noise."""
        leaves = self.is_basic[r]
        self.is_basic[r] = not leaves
        self.v[r] = self.held[r] = self.high[r] if rising else self.low[r]
        if leaves:  # F[r] moves off zero
            self.roles[r] = UPPER if rising else LOWER
            self.low[r], self.high[r] = (self.v[r], np.inf) if rising else (-np.inf, self.v[r])
        else:  # u[r] moves off its bound
            self.roles[r], self.low[r], self.high[r] = BASIC, self.lower[r], self.upper[r]
        # The move of r is given, so t takes its place among the unknowns.
        dv, noise = self.basis.drive(self.is_basic, r, 1.0 if rising else -1.0)
        dt, dv[r] = dv.item(r), 1.0 if rising else -1.0
        return max(dt, 0.0), dv, noise

    def first_blocking(self, dv: NDArray, noise: float) -> tuple[float, int]:
        """The longest step that keeps each v in its interval, and the index that limits it."""
        if not len(dv):
            return np.inf, 0
        speed = np.abs(dv)
        is_still, speed = speed < noise, np.maximum(speed, noise)
        steps = np.where(dv > 0, self.high - self.v, self.v - self.low) / speed
        steps[is_still] = np.inf  # what does not move never arrives
        latest = steps + TINY / speed
        first = latest.argmin()
        together = steps <= latest[first]
        # A tie goes to the least index, against cycling; but a very slow one may be noise.
        if (r := together.argmax()) != first:
            r = (together & (speed >= SLOW * speed[first])).argmax()
        return max(steps.item(r), 0.0), int(r)
