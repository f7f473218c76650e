"""A zone's best rate for its own welfare, and the game in which zones reply to each other.

A zone's accounts are prices times quantities, so on each piece of a path they are quadratic. Three
points give that quadratic, and a fourth checks it. A piece that fails is halved: there a tie
changes course, or a firm's bilateral sales are shared among its plants in several zones.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.faults import listing
from trilevel.lcp.curve import AFTER, BEFORE, SAME_RATE, Curve, locate
from trilevel.market.accounts import zone_surplus
from trilevel.market.result import Labels, build_result
from trilevel.methods.choice import peaks
from trilevel.methods.path import ExactPath
from trilevel.workers import Workers

BESIDE = 1e-6  # how far from a jump a reply stays, in the rate's own units
INSIDE, SHORT = 1e-7, 2e-8  # scaled: how far from its ends a piece is read, and what is a point
FIT = 2e-11  # the scaled welfare by which a quadratic may miss
BATCH, MOST_HALVED, ROUNDS = 2e7, 5_000, 100


class Payoff(NamedTuple):
    """A zone's welfare in €/h, by scaled rate. The curve's two sides are limits."""

    curve: Curve
    attained: NDArray  # exactly at each breakpoint
    unit: float
    noise: float  # values this close are equally good

    def at(self, rates: NDArray) -> NDArray:
        """At some rates, in their own units."""
        piece, is_breakpoint = locate(self.curve.rate, rates / self.unit)
        inside = self.curve.at(rates / self.unit).sides[:, AFTER, 0]
        return np.where(is_breakpoint, self.attained[piece], inside)

    def best(self) -> tuple[float, float]:
        """The lowest of the best rates, and the least upper bound of the welfare."""
        curve = self.curve
        rates = curve.refined(peaks(curve, curve.pieces[..., 0], np.inf)).rate * self.unit
        values = self.at(rates)
        if values.max() < curve.sides.max() - self.noise:  # the bound is the far side of a jump
            half = np.diff(curve.rate, prepend=-np.inf, append=np.inf) / 2
            step = np.minimum(max(BESIDE / self.unit, 10 * SAME_RATE), half)
            rates = np.c_[curve.rate - step[:-1], curve.rate + step[1:]].ravel() * self.unit
            values = curve.sides.ravel()
        return rates[(values >= values.max() - self.noise).argmax()], values.max()


def trace_payoff(path: ExactPath, zone: str, damage: float, is_whole: bool = False) -> Payoff:
    """Unless it `is_whole`, a piece is halved only if it may hold the best rate."""
    size, known = path.market.scale.totals.surplus, path.curve.rate
    tolerance = max(FIT, 10 * path.residual) * size
    end = path.highest if path.highest < np.inf else 2 * known[-1] + 1
    start = np.append(0, known[(known > SAME_RATE) & (known < end - SAME_RATE)])
    done, length = np.zeros((0, 6)), np.diff(start, append=end)
    while len(start):
        pieces = np.r_[done, _fit(path, zone, damage, start, length)]
        start, length, value, slope, bend, miss = pieces.T
        top = value + (slope * length).clip(min=0) + (bend * length**2).clip(min=0)
        is_rough = (miss > tolerance) & (is_whole | (top + 20 * miss >= (value - 20 * miss).max()))
        if is_rough.sum() > MOST_HALVED:
            raise ArithmeticError(f"The welfare of {zone} was lost to rounding along its path.")
        done, start, length = pieces[~is_rough], start[is_rough], length[is_rough] / 2
        start, length = np.append(start, start + length), np.tile(length, 2)

    start, length, value, slope, bend, _ = done[np.argsort(done[:, 0])].T
    pieces, final = np.c_[value, slope, bend], value + length * (slope + length * bend)
    pieces[-1, 1:] *= np.abs(pieces[-1, 1:]) * length[-1] ** np.array([1, 2]) > tolerance
    if path.highest < np.inf:  # past its highest rate the curve stays level
        start, pieces = np.append(start, end), np.r_[pieces, [[final[-1], 0, 0]]]
    sides = np.c_[np.append(value[0], final)[: len(start)], pieces[:, 0]]
    may_jump = (np.ptp(sides, axis=1) > 5 * tolerance) | (start == 0) | (start == end)
    may_jump |= np.ptp(path.curve.at(start).sides, axis=1).max(1) > 1e-9  # two jumps can cancel
    attained = sides[:, AFTER].copy()
    attained[may_jump] = _welfare(path, zone, damage, start[may_jump])
    sides[0, BEFORE], sides[start == end, AFTER] = attained[0], attained[-1]
    curve = Curve(start, sides[..., None], pieces[..., None])
    return Payoff(curve, attained, path.charge.unit, 2 * tolerance)


def _fit(path: ExactPath, zone: str, damage: float, start: NDArray, length: NDArray) -> NDArray:
    """By piece: its start and length, its quadratic, and that one's miss. Ends may be jumps."""
    span = length.clip(min=SHORT)
    margin = np.minimum(INSIDE / span, 1 / 8)
    share = np.c_[margin, 1 - margin, np.tile([0.6, 0.3], (len(start), 1))]
    rates = start[:, None] + length[:, None] * np.where(length[:, None] > SHORT, share, 0.5)
    values = _welfare(path, zone, damage, rates.ravel()).reshape(rates.shape)
    powers = share[..., None] ** np.arange(3)
    terms = np.linalg.solve(powers[:, :3], values[:, :3, None])[..., 0]
    miss = np.abs((powers[:, 3] * terms).sum(1) - values[:, 3])
    return np.c_[start, length, terms / span[:, None] ** np.arange(3), miss]


def _welfare(path: ExactPath, zone: str, damage: float, rates: NDArray) -> NDArray:
    """At some scaled rates, from the accounts of the results there."""
    market, values = path.market, []
    step = 1 + int(BATCH / market.case["availability"].size / len(market.period_weight))
    for some in np.split(rates, range(step, len(rates), step)):
        path.budget.check_time()
        (answer,) = path.at(some * path.charge.unit)
        result = build_result(answer, path.charges, None, Labels(market.case, {}, None, True))
        if np.abs(result.get("rule_rent", 0)).max() > 1e-8 * market.scale.totals.surplus:
            rules = [name for name, x in result.items() if "limit" in x.units and x.any()]
            raise ValueError(
                f"extend: {listing(rules) or 'a new variable'} earns a rule_rent, which is no "
                "zone's own. Give it the dimension firm, or leave it out."
            )
        values.append(zone_surplus(result, zone) - damage * result["total_emissions"].values)
    return np.concatenate(values)


class Profile(NamedTuple):
    """A rate for each player, and what each makes of the others'."""

    rates: NDArray
    replies: NDArray
    bounds: NDArray  # the most that it could get
    regret: NDArray


class Game:
    """`trace` gives the payoff of a player beside all the rates. `met` keeps each point seen."""

    def __init__(self, trace: Callable[[tuple], Payoff], upper: NDArray, workers: Workers) -> None:
        self.trace, self.upper, self.workers = trace, upper, workers
        self.traced: dict[tuple, Payoff] = {}
        self.met: list[Profile] = []

    def starts(self) -> Iterator[NDArray]:
        """No rate at all, and then the players' lowest best replies to the highest useful ones."""
        yield (rates := np.zeros(len(self.upper)))
        payoffs = [self.traced[k, (*rates,)] for k in range(len(rates))]
        rates = np.array([each.curve.rate[-1] * each.unit for each in payoffs])
        for k in range(len(rates)):
            rates[k] = self.trace((k, rates)).best()[0]
        yield rates.clip(max=self.upper)

    def examine(self, rates: NDArray) -> Profile:
        """Everybody's reply. A player whose rate is as good as any keeps it."""
        turns = [(k, (*rates[:k], 0.0, *rates[k + 1 :])) for k in range(len(rates))]
        new, title = [x for x in turns if x not in self.traced], f"Move {len(self.met)}, replies"
        self.traced.update(zip(new, self.workers.map(self.trace, new, title, 5), strict=True))
        payoffs, rows = [self.traced[turn] for turn in turns], []
        for payoff, rate, upper in zip(payoffs, rates, self.upper, strict=True):
            best, bound = payoff.best()
            now, then = payoff.at(np.array([rate, best]))
            reply = min(best, upper) if then > now + payoff.noise else rate
            rows.append((reply, bound, bound - now))
        self.met.append(Profile(rates, *np.array(rows).T))
        return self.met[-1]

    def play(self, start: NDArray) -> tuple[Profile, str]:
        """Where the replies from a start end, and why."""
        point, rounds, players = self.examine(start), np.array([start]), np.arange(len(start))
        while len(rounds) <= ROUNDS:
            for k in players:
                point = self.examine(np.where(players == k, point.replies, point.rates))
            rounds = np.r_[rounds, [point.rates]]
            for end in (point, self._limit(rounds)):
                if (end.replies == end.rates).all():
                    return end, "Nobody moves, but a player gains by coming ever closer to a jump."
            if (is_back := np.abs(rounds[:-1] - point.rates).max(1) <= 5 * BESIDE).any():
                cycle = [", ".join(f"{x:.9g}" for x in row) for row in rounds[is_back.argmax() :]]
                return point, f"The replies go round, or creep on a jump: ({') → ('.join(cycle)})."
        return point, f"The replies had not settled after {ROUNDS} rounds."

    def _limit(self, rounds: NDArray) -> Profile:
        """On fixed pieces a round is an affine map of all rates but the first: find its end."""
        recent, point = rounds[-len(self.upper) - 1 :], self.met[-1]
        if len(recent) <= len(self.upper) or (point.replies == point.rates).all():
            return point
        steps = np.diff(recent, axis=0)[:, 1:]
        weights = np.linalg.lstsq((steps[-1] - steps[:-1]).T, steps[-1], rcond=1e-9)[0]
        rates = recent[-1] - weights @ (recent[-1] - recent[1:-1])
        return self.examine(rates.clip(0, self.upper))
