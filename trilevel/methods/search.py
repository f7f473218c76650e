"""A certified search for the carbon tax, from interior-point solves at single taxes.

Two solutions bound all that happens between their taxes: see `Interval`. The search splits the
interval with the highest bound until none can beat the best solution by more than the gap.
"""

from functools import cached_property, partial
from itertools import pairwise
from time import time
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from trilevel.lcp import interior
from trilevel.lcp.curve import AFTER, fit
from trilevel.lcp.problem import LCP, certify
from trilevel.lcp.ties import best_tie
from trilevel.market.block import Answer, Block
from trilevel.market.instruments import Charges
from trilevel.market.parameters import Totals
from trilevel.methods.choice import out_of_reach, unit_of_worth, worth
from trilevel.methods.frontier import build_frontier
from trilevel.methods.interval import LEVEL, Interval, Sample
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers

if TYPE_CHECKING:
    from trilevel.market.kkt import KKTSystem

PART = 3000
"""Small blocks are solved together, in parts of about this many indices."""
LONG = 200_000
"""Indices from which one solve takes seconds. Only in another process can Ctrl-C stop it."""
ROUGH = 1e-3
"""The violation allowed in a solution that only serves a bound, which counts its duality gap."""
FLAT = 1e-9
"""Scaled emissions this close to their least have stopped falling."""
REFINEMENTS = 2
"""Rounds that halve the intervals beside the best tax, once the gap is reached."""


class Stalled(ValueError):
    """The search cannot close its gap."""


class Search:
    """The solutions found so far, for a market in which the regulator moves the uniform tax.

    The `gap` is that of the optimum under a `policy`, or else the frontier's accuracy.
    """

    def __init__(
        self,
        kkt: "KKTSystem",
        charges: Charges,
        workers: Workers,
        policy: Policy | None,
        gap: float,
        deadline: float = np.inf,
    ) -> None:
        self.kkt, self.charges, self.workers, self.gap = kkt, charges, workers, gap
        self.policy, self.scale = cast(Policy, policy), kkt.market.scale
        self.charge = charges.parametric_cost(kkt.market, charges.moved)
        self.upper = 0.0 if charges.moved is None else charges.upper[charges.moved]
        self.highest = self.upper / self.charge.unit
        self.deadline = deadline
        self.lcp, self.edges = kkt.whole.lcp(self.charge), kkt.split(PART)
        self.curved = (self.lcp.M.diagonal() > 0).nonzero()[0]
        self.blocks = [kkt.part(*edges) for edges in pairwise(self.edges)]
        self.parts = [(block.lcp(self.charge), block.is_quantity) for block in self.blocks]
        if kkt.largest > LONG and (policy or gap):  # `at` may want but one solve
            workers.start()
        # Every solution is polished if that is cheap or needed, and otherwise only the answer.
        self.is_polished = len(self.lcp.q) < PART or bool(policy and gap < 1e-4)
        self.samples: list[Sample] = []
        self.kept: dict[float, NDArray] = {}  # whole solutions are large, so only the best stays
        self.intervals: dict[tuple[float, float], Interval] = {}
        self.bounds: dict[Interval, NDArray] = {}

    def at(self, taxes: NDArray, sides: Any = AFTER) -> list[Answer]:
        """The equilibria at some taxes in €/t, from one solve each."""
        if self.kkt.largest > LONG and len(taxes) > 1:
            self.workers.start()
        t = taxes / self.charge.unit
        return [self._answer(t, self._solve(t, rounds=1), taxes)]

    def open_taxes(self) -> tuple[float, float]:
        """The lowest and the highest tax that are not ruled out, once the gap is reached."""
        is_covered = self._cover()
        return self._open(self._close_gap()[0], is_covered)

    def optimum(self) -> Answer:
        """The best tax found, a bound on the objective, and the taxes that are still open."""
        is_covered = self._cover()
        for refinement in range(20):
            best, bounds, enough = self._close_gap()
            # Within the gap, close in on the best tax; on a level stretch, on where that begins.
            beside = [x for _, x in bounds if best.t in x.ends and not x.is_level]
            is_level = not any(x.ends[0] == best.t for x in beside)
            beside = [x for x in beside if x.ends[1] - x.ends[0] > 1e-4 * x.ends[1] and x.is_wide]
            if refinement >= REFINEMENTS and not is_level:
                break
            if not self._split([sum(x.ends) / 2 for x in beside]):
                break
        best, bounds, enough = self._rank()
        if enough == -np.inf and is_covered:
            raise out_of_reach(self.charges, self.policy)
        if enough == -np.inf:
            raise NoOptimum("time_limit", "No tax that meets the cap was found in time.")
        return self._conclude(best, bounds, enough, is_covered)

    def frontier(self) -> xr.Dataset:
        """The line through enough solutions that no equilibrium is further from it than the gap."""
        is_covered, gap = self._cover(), self.gap
        while True:
            self.kept.clear()
            most = Totals(*np.abs([sample.totals for sample in self.samples]).max(0))
            errors = [(x.error(most.production, most.emissions, gap), x) for x in self._intervals()]
            errors.sort(key=lambda pair: -pair[0])
            if not self._split([x.middle for error, x in errors if error > gap and x.is_wide]):
                break
        reached = max((error for error, _ in errors), default=0.0) if is_covered else np.inf
        t = np.array([sample.t for sample in self.samples])
        totals = np.array([sample.totals for sample in (*self.samples, self.samples[-1])])
        curve = fit(t, np.diff(t, append=t[-1] + 1), totals[:-1], totals[1:], 0 * totals[1:])
        table, _ = build_frontier(self.kkt.market, self.charges, curve, ["solved"] * len(t))
        return table.assign_attrs(
            end=table.attrs["end"] if is_covered else "limit",
            status="optimal" if reached <= gap else "time_limit",
            accuracy=reached,
            residual=max(sample.residual for sample in self.samples),
            solves=len(t),
        )

    def _close_gap(self) -> tuple[Sample, list[tuple[float, Interval]], float]:
        best, bounds, enough = self._rank()
        while self._split([x.middle for bound, x in bounds if bound > enough and x.is_wide]):
            best, bounds, enough = self._rank()
        return best, bounds, enough

    def _open(self, best: Sample, is_covered: bool) -> tuple[float, float]:
        taxes, is_capped = [best.t], self.policy.emission_cap is not None
        for interval, values in self.bounds.items():
            taxes += interval.taxes[values >= self._merit(best)].tolist()
        meets_cap = is_capped and self._merit(best) > -np.inf  # then no higher tax is better
        if not meets_cap and (not is_covered or max(taxes) >= self.samples[-1].t):
            taxes.append(self.highest)
        # Right beside a jump the solver may give either side, so the range gets a margin.
        lowest, highest = np.clip([min(taxes) - 1e-6, max(taxes) + 1e-6], 0, self.highest)
        return float(lowest * self.charge.unit), float(min(highest * self.charge.unit, self.upper))

    def _rank(self) -> tuple[Sample, list[tuple[float, Interval]], float]:
        """The best sample, the intervals from the highest bound down, and a bound that will do."""
        best = max(self.samples, key=self._merit)
        level = (x for x in self.samples if x.totals.emissions <= best.totals.emissions + LEVEL)
        # Of taxes that change nothing, the lowest.
        best = next(x for x in level if self._merit(x) >= self._merit(best) - FLAT)
        merit = self._merit(best)
        self.kept = {t: u for t, u in self.kept.items() if t == best.t}
        self.bounds = {
            x: self.bounds[x] if x in self.bounds else x.bound(self.policy, self.scale)
            for x in self._intervals()
        }
        bounds = [(bound.max(), x) for x, bound in self.bounds.items()]
        enough = merit + self.gap * _size(merit) if merit > -np.inf else merit
        return best, sorted(bounds, key=lambda pair: -pair[0]), enough

    def _merit(self, sample: Sample) -> float:
        if self.policy.emission_cap is None:
            return float(worth(np.array(sample.totals), self.policy, self.scale))
        cap = self.policy.emission_cap / self.scale.totals.emissions
        return -sample.t if sample.totals.emissions <= cap + FLAT else -np.inf

    def _conclude(self, best: Sample, bounds: list, enough: float, is_covered: bool) -> Answer:
        merit, is_capped = self._merit(best), self.policy.emission_cap is not None
        is_covered |= is_capped  # a higher tax is never better then
        bound = max([merit, *(bound for bound, _ in bounds)]) if is_covered else np.inf
        if bound > enough and time() < self.deadline:
            raise Stalled(
                f"The solver's own error allows no gap below {(bound - merit) / _size(merit):.1e} "
                "here. Ask for that, or use method='path'."
            )
        t = np.array([best.t])
        found = list(self.kept.values()) or self._solve(t)
        answer = self._answer(t, found, np.minimum(t * self.charge.unit, self.upper))
        answer.attrs.update(
            status="optimal" if bound <= enough else "time_limit",
            bound=float(bound * unit_of_worth(self.policy, self.scale)) + 0.0,
            open_taxes=list(self._open(best, is_covered)),
            solves=len(self.samples),
        )
        return answer

    def _cover(self) -> bool:
        """Solve at 0 and at ever higher taxes, until nothing changes or the time is up."""
        if not self.samples:
            self._sample(sorted({0.0, min(1.0, self.highest)}))
        top = self.samples[-1].t
        pushed = self.lcp.d.nonzero()[0]
        ends = np.where(self.lcp.d > 0, self.lcp.lower, self.lcp.upper)[pushed]
        least = (self.kkt.whole.weight * self.lcp.d)[pushed] @ ends
        while top < self.highest and self.samples[-1].totals.emissions > least + FLAT:
            if time() > self.deadline:
                return False
            if top >= 16 and self.samples[-1].totals.emissions <= self._least_emissions + 10 * FLAT:
                break
            if top > 1e6:
                raise Stalled("Emissions keep falling at any tax. Give the search a max_tax.")
            top = min(4 * top, self.highest)
            self._sample([top])
        return True

    @cached_property
    def _least_emissions(self) -> float:
        """Of any dispatch that the rows allow: an LP, without the curvature and the costs."""
        lps = [(x._replace(M=(x.M - x.M.T) / 2, q=x.q * ~own), own) for x, own in self.parts]
        return float(self.kkt.whole.weight * self.lcp.d @ self._solve_variant(lps, 1))

    @cached_property
    def _norms(self) -> tuple[Any, Any, float]:
        """Q and the G of market power, on the indices with any curvature; and κ.

        κ is the most that production can change along a move of norm 1 that keeps the equalities.
        Its square is the production of a QP that pays 1 for each MW, and has only those rows.
        """
        whole, curved, relaxed = self.kkt.whole, self.curved, []
        supplies = np.split(whole.supply, self.edges[1:-1])
        for ((M, _, d, lower, upper), is_quantity), supply in zip(
            self.parts, supplies, strict=True
        ):
            most = np.where(np.where(is_quantity, lower < upper, lower < 0), np.inf, 0)
            relaxed.append((LCP(M, -supply, d, -most, most), is_quantity))
        production = whole.weight * whole.supply @ self._solve_variant(relaxed, 0)
        Q = sparse.diags_array(whole.weight[curved]) @ whole.M[:, curved][curved]
        return Q, whole.market_power[:, curved], float(np.sqrt(max(production, 0)))

    def _solve_variant(self, parts: list[tuple[LCP, NDArray]], t: float) -> NDArray:
        found = self.workers.map(
            _solve_part, [(*part, t) for part in parts], "Preparing the bounds"
        )
        for (lcp, _), u in zip(parts, found, strict=True):
            lcp.certified(np.array([t]), u[None], ROUGH)
        return np.concatenate(found)

    def _intervals(self) -> list[Interval]:
        self.intervals = {
            (a.t, b.t): self.intervals.get((a.t, b.t)) or Interval(a, b, *self._norms)
            for a, b in pairwise(self.samples)
        }
        return list(self.intervals.values())

    def _split(self, taxes: list[float]) -> bool:
        """Solve at the first few taxes, and say whether there was any, and time for it."""
        if not taxes or time() > self.deadline:
            return False
        self._sample(taxes[: max(2, self.workers.size // len(self.parts))])
        return True

    def _sample(self, taxes: list[float]) -> None:
        whole = self.kkt.whole
        for t, u in zip(taxes, self._solve(taxes), strict=True):
            at, point = np.array([t]), u[None]
            F = self.lcp.gradient(at, point)
            residual = certify(self.lcp.violations(point, F, at), ROUGH)
            totals = Totals(*whole.totals(self.charge, at, point, F)[0][0])
            gap = whole.weight @ self.lcp.gaps(u, F[0])
            self.samples.append(Sample(t, totals, u[self.curved], gap, residual))
            self.kept[t] = u
        self.samples.sort(key=lambda sample: sample.t)

    def _solve(self, taxes: Any, rounds: int = 10) -> list[NDArray]:
        jobs, count = [(*part, t) for t in taxes for part in self.parts], len(self.parts)
        title = f"Searching, {len(self.samples)} taxes solved" if self.samples else "Solving"
        work = partial(_solve_part, is_polished=self.is_polished)
        found = self.workers.map(work, jobs, title, rounds=rounds if self.highest else 1)
        return [np.concatenate(found[k : k + count]) for k in range(0, len(found), count)]

    def _answer(self, t: NDArray, found: list[NDArray], rates: NDArray) -> Answer:
        def finished(tax: float, u: NDArray) -> NDArray:
            parts = zip(self.blocks, np.split(u, self.edges[1:-1]), strict=True)
            return np.concatenate([self._finish(block, tax, x) for block, x in parts])

        u = np.array(list(map(finished, t, found)))
        residual = self.lcp.certified(t, u, interior.TOLERANCE)
        return Answer(self.kkt, u, self.charges.at(rates), {"residual": residual})

    def _finish(self, block: Block, t: float, u: NDArray) -> NDArray:
        """Polish a solution, and settle its ties. The solver ends between the sides of a jump."""
        lcp = block.lcp(self.charge)
        if not self.is_polished:
            u = interior.polish(lcp, t, u)
        if len(u) <= interior.POLISHED:
            paid = self.charge._replace(fixed=self.charge.fixed + t * self.charge.moving)
            harm = block.on_output(paid.harm(self.policy, self.scale)) * block.weight
            is_linear = block.is_quantity & (lcp.M.diagonal() == 0)
            u = best_tie(lcp, t, u, is_linear, harm / block.weight.max())
        return block.settled(lcp, t, u)


def _size(merit: float) -> float:
    """What the gap is a share of. An objective near 0 counts as a thousandth of its terms."""
    return max(abs(merit), 1e-3)


def _solve_part(job: tuple[LCP, NDArray, float], is_polished: bool = False) -> NDArray:
    lcp, is_quantity, t = job
    u = interior.solve_once(lcp, is_quantity, t, tries=2)
    return interior.polish(lcp, t, u) if is_polished else u
