"""Trace and certify one block's equilibrium at every rate."""

from collections.abc import Callable, Iterator
from itertools import chain, count, islice
from time import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.lcp import interior, kernel
from trilevel.lcp.basis import UPDATES
from trilevel.lcp.curve import BEFORE, SAME_RATE, Curve, fit, locate
from trilevel.lcp.problem import LCP, CertificateError, certify
from trilevel.lcp.ties import ZERO
from trilevel.market.block import Block, ParametricCost, RowsBind
from trilevel.workers import show_progress

TOLERANCE = 1e-7
"""The largest scaled violation of the equilibrium conditions that a path may have."""
BATCH = 50_000
"""Numbers checked at a time: few enough to stay in the processor's cache."""
CAREFUL = 4
"""Updates of a sparse basis on a second try, where units that nearly tie spoiled the first."""
GUESSED = 600
"""Indices from which a sparse block starts from an interior-point solution."""
AT_RISK = 32
"""Omitted rows that are added beside those that bind, so that one more try will mostly do."""
STOPPED, AT_MINIMUM, FREE, AT_LIMIT = range(4)


class TooManyPivots(Exception):
    """The budget's pivots are used up."""


class BasisTooLarge(Exception):
    """A dense basis has outgrown the budget."""


class Budget(NamedTuple):
    """When to give a block up. Only the first depends on the machine."""

    deadline: float = np.inf
    """On the clock of `time.time`."""
    pivots: float = np.inf
    basis: float = np.inf

    def check_time(self) -> None:
        """Raise once the deadline has passed. Long work calls this now and then."""
        show_progress()
        if time() >= self.deadline:
            raise TimeoutError("Time ran out before the path was traced.")

    def watch(self) -> Callable[[int], None]:
        """A function for the kernel to call, which raises once the budget is spent."""
        pivots = count(0, kernel.WATCHED)

        def check(basis: int) -> None:
            self.check_time()
            if next(pivots) > self.pivots:
                raise TooManyPivots
            if basis > self.basis:
                raise BasisTooLarge

        return check


class Tracing(NamedTuple):
    """What to trace."""

    charge: ParametricCost
    tie_break: NDArray
    """(unit,): a tiny charge that settles ties. The path is certified without it."""
    lowest: float
    highest: float
    with_events: bool
    budget: Budget


class Changes(NamedTuple):
    """A small number for each index on each segment, kept as the first row and what changes."""

    first: NDArray
    segment: NDArray
    index_: NDArray
    before: NDArray
    after: NDArray

    @classmethod
    def of(cls, rows: NDArray) -> "Changes":
        """Compress (segment, index)."""
        segment, index = np.nonzero(rows[1:] != rows[:-1])
        before, after = rows[segment, index], rows[segment + 1, index]
        return cls(rows[0].copy(), segment + 1, index, before, after)

    def on(self, segment: int) -> NDArray:
        """The row of one segment."""
        row, done = self.first.copy(), self.segment.searchsorted(segment, side="right")
        index, last = np.unique(self.index_[:done][::-1], return_index=True)
        row[index] = self.after[:done][::-1][last]
        return row


class Trace(NamedTuple):
    """A block's certified path. It keeps no vertex: one linear solve recovers any point."""

    curve: Curve
    residual: float
    roles: Changes
    parked: NDArray
    last: tuple[NDArray, NDArray]
    """The start of the last segment, and its slope."""
    states: Changes | None
    """Such as STOPPED, for each index. Unlike its role, that does not depend on the pivots."""

    def solutions(self, lcp: LCP, rates: NDArray, sides: NDArray | int) -> NDArray:
        """(rate, index): u at some rates. The side matters only at a jump."""
        segments, is_breakpoint = locate(self.curve.rate, rates)
        rates = np.where(is_breakpoint, self.curve.rate[segments], rates)
        segments = np.maximum(segments - (is_breakpoint & (sides == BEFORE)), 0)
        u = np.empty((len(rates), len(self.parked)))
        for segment in set(segments.tolist()):
            if segment == len(self.curve.rate) - 1:
                origin, (start, slope) = self.curve.rate[-1], self.last
            else:
                origin, (start, slope) = 0, kernel.recover(lcp, self.roles.on(segment), self.parked)
            u[segments == segment] = start + (rates[segments == segment, None] - origin) * slope
        return u


def trace_block(tracing: Tracing, make: Callable[[], Block]) -> Trace:
    """Run the kernel on one block, and prove from its conditions that the path is right."""
    block = make()
    try:
        return _trace(tracing, block, UPDATES)
    except CertificateError:
        if isinstance(block.M, np.ndarray):
            raise
    return _trace(tracing, block, CAREFUL)


def _trace(tracing: Tracing, block: Block, updates: int) -> Trace:
    lcp, watch = block.lcp(tracing.charge), tracing.budget.watch()
    watch(0)
    followed = block.with_tie_break(lcp, tracing.tie_break)
    start, guess = min(max(kernel.START, tracing.lowest), tracing.highest, 1e3), None
    if not isinstance(lcp.M, np.ndarray) and len(lcp.q) >= GUESSED:
        guess = interior.solve_once(followed, block.is_quantity, start)
    try:
        walk = kernel.Walk(followed, start, guess, updates, watch)
        runs = walk.down(tracing.lowest) if tracing.lowest < start else (), walk.up(tracing.highest)
        batches = _batches(chain(*runs), 8 + BATCH // (1 + len(lcp.q)))
        parts = [_inspect(block, lcp, tracing, batch) for batch in batches]
    except CertificateError:
        raise
    except ArithmeticError as error:
        raise CertificateError(f"was lost to rounding ({error})") from error

    residual = max(part.pop("residual") for part in parts)
    last = max((part.pop("last") for part in parts), key=lambda last: last[0])[1:]
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.argsort(found["rate"])
    rate, length, first, final, bulge, roles, *states = (x[order] for x in found.values())
    rate[0] = min(rate[0], tracing.lowest)
    curve = fit(rate, length, first, final, bulge)
    curve.pieces[-1, 1:][np.abs(curve.pieces[-1, 1:]) < 1e-11] = 0  # for ever is a long time
    events = Changes.of(states[0]) if states else None
    return Trace(curve, residual, Changes.of(roles), walk.parked, last, events)


def _batches(vertices: Iterator[kernel.Vertex], size: int) -> Iterator[list[kernel.Vertex]]:
    """Lists of vertices, each of which begins with the last of the one before."""
    batch = [next(vertices)]
    while more := list(islice(vertices, size)):
        batch = [batch[-1], *more]
        yield batch


def _inspect(block: Block, lcp: LCP, tracing: Tracing, batch: list[kernel.Vertex]) -> dict:
    """Certify some vertices, and describe the segments between them that are not jumps."""
    t, u = np.array([vertex.t for vertex in batch]), np.array([vertex.u for vertex in batch])
    is_joined = np.array([vertex.roles is not None for vertex in batch[1:]])
    F = lcp.gradient(t, u)
    residual = certify(lcp.violations(u, F, t, is_joined), TOLERANCE)
    if block.omitted and (slack := block.omitted(u).min(0)).min() < -ZERO:
        raise RowsBind(np.argsort(slack)[: AT_RISK + np.count_nonzero(slack < 0)])
    totals, bulges = block.totals(tracing.charge, t, u, F)

    kept = (is_joined & (np.abs(t[1:] - t[:-1]) > SAME_RATE)).nonzero()[0]
    falls = t[kept + 1] < t[kept]
    low, high = kept + falls, kept + ~falls
    roles = np.array([batch[k + 1].roles for k in kept], np.int8).reshape(len(kept), len(lcp.q))
    found = {"rate": t[low], "length": t[high] - t[low], "start": totals[low], "end": totals[high]}
    found |= {"bulge": bulges[kept], "roles": roles}
    if tracing.with_events:
        middle = (u[low] + u[high]) / 2
        is_low, is_high = middle < lcp.lower + 1e-11, middle > lcp.upper - 1e-11
        at_lower = np.select([lcp.lower == 0, lcp.lower > 0], [STOPPED, AT_MINIMUM], AT_LIMIT)
        quantity = np.where(is_low, at_lower, np.where(is_high, AT_LIMIT, FREE))
        row = np.where(is_low, FREE, AT_LIMIT)  # a limit binds where it has a price
        found["states"] = np.where(block.is_quantity, quantity, row).astype(np.int8)
    last: tuple = (-np.inf,)
    if len(kept):
        a, b = low[t[low].argmax()], high[t[low].argmax()]
        last = t[a], u[a].copy(), (u[b] - u[a]) / (t[b] - t[a])
    return found | {"residual": residual, "last": last}
