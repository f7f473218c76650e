"""The regulator's choice: read the best rate off the curve of totals."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.lcp.curve import AFTER, BEFORE, Curve
from trilevel.market.instruments import Charges
from trilevel.market.parameters import Scale, Totals
from trilevel.policy import NoOptimum, Policy

EQUAL = 1e-12
"""Scaled totals this close are equally good."""


class Choice(NamedTuple):
    """A point on a curve, and its scaled worth to the regulator."""

    rate: float
    side: int
    worth: float


def worth(totals: NDArray, policy: Policy, scale: Scale) -> NDArray:
    """An aim other than the cap, for scaled totals (..., total), in units that bring it near 1."""
    values = (totals[..., k] * unit for k, unit in enumerate(scale.totals[:3]))
    return policy.objective(None, *values) / unit_of_worth(policy, scale)


def unit_of_worth(policy: Policy, scale: Scale) -> float:
    """The objective at a worth of 1. Under a cap, a tax is worth minus itself."""
    unit = scale.totals
    return policy.objective(-scale.tax, unit.production, -unit.emissions, unit.surplus)


def choose(curve: Curve, policy: Policy, scale: Scale, highest: float) -> Choice | None:
    """The best scaled rate up to `highest` and its side, or None if no rate is allowed.

    Among equals the lowest rate wins, and then the side after a jump.
    """
    if policy.emission_cap is None:  # the aim may peak inside a piece
        inside = peaks(curve, worth(curve.pieces, policy, scale), highest)
    else:  # or emissions may meet the cap there
        cap = policy.emission_cap / scale.power / scale.emissions
        inside = curve.crossings(Totals.of(curve.pieces).emissions - [cap, 0, 0])
    curve = curve.refined(np.append(inside, highest))
    totals = curve.sides[curve.rate <= highest + EQUAL][:, [AFTER, BEFORE]]

    if policy.emission_cap is None:
        value = worth(totals, policy, scale)
    else:
        is_met = Totals.of(totals).emissions <= cap + EQUAL
        value = np.where(is_met, -curve.rate[: len(totals), None], np.nan)
    if np.isnan(value).all():
        return None
    index, side = divmod((value >= np.nanmax(value) - EQUAL).argmax(), 2)
    return Choice(curve.rate[index], (AFTER, BEFORE)[side], value[index, side])


def peaks(curve: Curve, aim: NDArray, highest: float) -> NDArray:
    """The rates inside the pieces at which an aim (breakpoint, 3) is level."""
    _, slope, bend = aim.T
    if highest == np.inf and (bend[-1], slope[-1]) > (0, 0):
        raise NoOptimum(
            "unbounded",
            "The aim improves for ever as the rate rises, so no rate is best. Give the "
            "instrument an upper limit, or limit what the firms can build.",
        )
    return curve.crossings(np.c_[slope, 2 * bend, 0 * bend])


def out_of_reach(
    charges: Charges,
    policy: Policy,
    allows: Callable[[Policy], bool] = lambda _: False,
    where: Callable[[Policy], str] = lambda _: "",
) -> NoOptimum:
    """Say whether the cap, the floor or only both leave no rate, `where`, and what would help."""
    cap, share = policy.emission_cap, policy.min_renewable_share
    if share and cap is not None:
        if not allows(alone := Policy(emission_cap=cap)):
            policy, share = alone, None
        elif not allows(alone := Policy(weight=0, min_renewable_share=share)):
            policy, cap = alone, None

    def is_missed(thousandths: int) -> bool:
        return not allows(replace(policy, min_renewable_share=thousandths / 1000))

    demands = [f"gives a renewable share of {share:g}"] if share else []
    demands += [] if cap is None else [f"holds emissions to {cap:g} t/h"]
    demands[0] += where(policy)
    remedy = "Lower min_renewable_share" if share else "Raise the cap"
    if charges.moved is None:
        rates = "equilibrium at these rates"
        if share:
            most = bisect_left(range(1, 1001), True, key=is_missed) / 1000
            remedy += f" by {share - most:g}, to {most:g}"
    else:
        chosen, upper = charges.instruments[charges.moved], charges.upper[charges.moved]
        rates = str(chosen)
        if upper < np.inf:
            rates += f" up to {upper:g} {chosen.units}"
            remedy += f", or raise {'upper' if upper == chosen.upper else 'max_tax'}"
    return NoOptimum("infeasible", f"No {rates} {', and '.join(demands)}. {remedy}.")


def best_weights(production: NDArray, emissions: NDArray) -> NDArray:
    """(2, point): the lowest and highest weight in (12a) for which each point is best, or NaN.

    The best ones form the points' concave envelope. Of equal points the first is taken.
    """
    noise = 1e3 * EQUAL * np.abs([production, emissions]).max(1)
    dirtiest_first = np.argsort(-np.round(emissions / (noise[1] or 1)), kind="stable")
    hull: list[tuple[int, float]] = []  # a point, and the weight below which it takes over
    for point in dirtiest_first:
        takeover = 1.0
        while hull:
            rival, its_takeover = hull[-1]
            lost, saved = production[rival] - production[point], emissions[rival] - emissions[point]
            if saved <= noise[1] and lost >= -noise[0]:
                takeover = 0.0
                break
            takeover = saved / (saved + lost) if lost > noise[0] else 1.0
            if takeover < its_takeover - 1e-9:
                break
            hull.pop()
            takeover = 1.0
        if takeover > 0:
            hull.append((point, takeover))
    weights = np.full((2, len(production)), np.nan)
    points, takeovers = zip(*hull, strict=True)
    weights[:, points] = [(*takeovers[1:], 0.0), takeovers]
    return weights
