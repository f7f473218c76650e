"""Several instruments at once: exact line searches for a good point, and the MPEC for the proof."""

from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trilevel.market.block import Answer, MarketLCP
from trilevel.market.instruments import Charges
from trilevel.methods.choice import worth
from trilevel.methods.path import ExactPath
from trilevel.policy import NoOptimum, Policy
from trilevel.workers import Workers

SWEEPS = 4
"""Rounds through the instruments. They stop sooner once a round gains nothing."""


def climb(
    conditions: MarketLCP,
    charges: Charges,
    policy: Policy,
    workers: Workers,
    rates: NDArray,
    until: float,
) -> tuple[Answer, float] | None:
    """From some rates, the best rate of one instrument at a time: the point, and its scaled worth.

    No search starts after the clock passes `until`, but for the first that finds a point.
    """
    best: tuple[Answer, float] | None = None
    for _ in range(SWEEPS):
        before = best[1] if best else -np.inf
        for k in charges.free:
            if best and perf_counter() > until:
                return best
            alone = charges._replace(rates=rates, free=[k])
            try:
                answer = ExactPath(conditions, alone, workers, policy).optimum()
            except NoOptimum as reason:
                if reason.args[0] == "unbounded":
                    raise
                continue  # this instrument alone cannot meet the cap
            rates = answer.rates[0]
            best = answer, merit(answer.attrs["promised"], rates, charges, policy, conditions)
        if not best or best[1] <= before + 1e-9:
            break
    return best


def merit(
    totals: Any, rates: NDArray, charges: Charges, policy: Policy, conditions: MarketLCP
) -> float:
    """What a point with these scaled totals is worth to the regulator, in units near 1."""
    scale = conditions.market.scale
    if policy.emission_cap is None:
        return float(worth(np.array(totals), policy, scale))
    return float(-rates[charges.free].sum() / scale.tax)
