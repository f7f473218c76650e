"""The regulator's choice: read the best tax off the curve of totals."""

import numpy as np
from numpy.typing import NDArray

from trilevel.market.arrays import Scale
from trilevel.path.curve import CLEAN, DIRTY, Curve, distinct
from trilevel.policy import Policy

EQUAL = 1e-12
"""Scaled totals this close are equally good."""


def choose(curve: Curve, policy: Policy, scale: Scale) -> tuple[float, int] | None:
    """The best scaled tax and its side, or None if no tax is allowed.

    Among equals the lowest tax wins, and then the clean side.
    """
    units = scale.power * np.array([1, scale.emissions, scale.price])
    highest = np.inf if policy.max_tax is None else policy.max_tax / scale.tax
    inside = np.append(_inside_segments(curve, policy, scale), highest)
    taxes = distinct(np.append(curve.tax, inside[np.isfinite(inside)]))
    taxes = taxes[taxes <= highest]
    totals = curve.at(taxes).sides[:, [CLEAN, DIRTY]].reshape(-1, 3) * units

    if policy.emission_cap is not None:
        is_best = totals[:, 1] <= policy.emission_cap + EQUAL * units[1]
    else:
        value = np.nan_to_num(policy.objective(None, *totals.T), nan=-np.inf, neginf=-np.inf)
        size = policy.objective(None, *(units * [1, -1, 1]))  # its terms, all counted as positive
        is_best = np.isfinite(value) & (value >= value.max() - EQUAL * size)
    if not is_best.any():
        return None
    index, side = divmod(is_best.argmax(), 2)
    return taxes[index], (CLEAN, DIRTY)[side]


def _inside_segments(curve: Curve, policy: Policy, scale: Scale) -> NDArray:
    """Candidates between breakpoints: where emissions meet the cap, or welfare peaks.

    The paper's objective (12a) is linear on each segment, and so has none.
    """
    (_, emissions, _), slope, bend = curve.pieces[:-1].transpose(1, 2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        if policy.emission_cap is not None:
            ahead = (policy.emission_cap / scale.power / scale.emissions - emissions) / slope[1]
        elif policy.damage is not None:
            ahead = (policy.damage / scale.tax * slope[1] - slope[2]) / (2 * bend[2])
        else:
            return np.array([])
    return (curve.tax[:-1] + ahead)[(ahead > 0) & (ahead < np.diff(curve.tax))]


def best_weights(production: NDArray, emissions: NDArray) -> NDArray:
    """(2, point): the lowest and highest weight in (12a) for which each point is best, or NaN.

    The points come in order of falling emissions. The best ones form their concave envelope.
    """
    noise = 1e3 * EQUAL * np.array([production.max(), emissions.max()])
    hull: list[tuple[int, float]] = []  # a point, and the weight below which it takes over
    for point in range(len(production)):
        takeover = 1.0
        while hull:
            rival, its_takeover = hull[-1]
            lost, saved = production[rival] - production[point], emissions[rival] - emissions[point]
            if saved <= noise[1]:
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
