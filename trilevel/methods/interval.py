"""What the equilibria at two carbon taxes prove about all the taxes between them.

Write ‖x‖² = x'Q x, and E for emissions. Optimality at any two taxes s and t gives
‖x(s) − x(t)‖² ≤ (t − s)(E(s) − E(t)). For the ends a and b, with h = b − a and Δ = x(b) − x(a),

    σ = h (E(a) − E(b)) − ‖Δ‖² ≥ 0,

and σ = 0 on a straight piece of the path. At the tax a + θ h, the solution then lies within
R = √(θ(1 − θ)σ) of the chord. Each bound below follows from that.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trilevel.market.parameters import Scale, Totals
from trilevel.methods.choice import worth
from trilevel.policy import Policy

LEVEL = 1e-7
"""Scaled emissions this close are the same."""
THETA = np.sin(np.linspace(0, np.pi / 2, 1001)) ** 2
"""Shares of the way along, closer together near the ends, where R is steep."""


class Sample(NamedTuple):
    """The solution at one scaled tax."""

    t: float
    totals: Totals
    x: NDArray
    """The quantities that have any curvature."""
    gap: float
    """The solver's duality gap."""
    residual: float


class Interval:
    """Bounds at each of `taxes`. Production changes by at most `steepness` × the move's norm."""

    def __init__(self, a: Sample, b: Sample, Q: Any, G: Any, steepness: float) -> None:
        self.ends, h, delta = (a.t, b.t), b.t - a.t, b.x - a.x
        self.taxes = a.t + THETA * h
        change = np.subtract(b.totals, a.totals)
        self.chord = chord = Totals.of(np.array(a.totals) + np.outer(THETA, change))
        self.first, self.last = first, last = a.totals.emissions, b.totals.emissions
        norm = np.sqrt(max(delta @ (Q @ delta), 0))
        sigma = max(h * (first - last) - norm**2, 0) + 2 * (a.gap + b.gap)
        radius = np.sqrt(THETA * (1 - THETA) * sigma)
        self.sigma, self.norm, self.radius, self.steepness = sigma, norm, radius, steepness
        self.is_level = first - last < LEVEL
        # Once the solver's own error outweighs all the rest, splitting gains nothing.
        self.is_wide = h * (first - last) > (a.gap + b.gap) / 100 and h > 1e-10

        self.leeway = steepness * radius  # of production
        tilt = 2 * norm * radius
        self.least = np.maximum(last, chord.emissions - ((1 - THETA) * sigma + tilt) / h)
        self.most = np.minimum(first, chord.emissions + (THETA * sigma + tilt) / h)

        # Surplus is taxes paid, plus the term for market power, less the QP's value φ.
        start, move = G @ a.x, G @ delta
        power = start @ start + THETA * (2 * start @ move + THETA * (move @ move))
        values = (chord.payments + power / 2 - chord.surplus)[[0, -1]]
        phi = np.interp(THETA, [0, 1], values) + THETA * (1 - THETA) * norm**2 / 2 - a.gap - b.gap
        self.untaxed = (np.sqrt(power.clip(min=0)) + radius) ** 2 / 2 - phi

        # φ is concave with slope E. Its tangents at the ends meet where emissions fall most.
        fall = (values[1] - values[0] - h * last) / (h * (first - last)) if first > last else 0.5
        margin = 0.15 if abs(fall - 0.5) > 0.4 else 0.35  # close in faster on what may be a jump
        self.middle = a.t + h * float(np.clip(fall, margin, 1 - margin))

    def bound(self, policy: Policy, scale: Scale) -> NDArray:
        """The most that the aim can be worth at each of `taxes`, and on the way to the next."""
        if policy.emission_cap is not None:
            may_hold = self.least <= policy.emission_cap / scale.totals.emissions + 1e-9
            return np.where(np.append(may_hold[1:], may_hold[-1]), -self.taxes, -np.inf)
        production = self.chord.production + self.leeway
        emissions = np.array([self.least, self.most])
        totals = np.broadcast_arrays(production, emissions, self.untaxed + self.taxes * emissions)
        value = worth(np.stack(totals, -1), policy, scale).max(0)
        if policy.weight is not None:
            value = np.minimum(value, self._jointly(policy, scale))
        # Between two grid points it can exceed the higher by no more than it bends there.
        return value + np.pad(np.diff(value, 2).clip(max=0) * -1, 1, "edge")

    def _jointly(self, policy: Policy, scale: Scale) -> NDArray:
        """A tighter bound on α Z − β E: one move y off the chord must both raise Z and lower E.

        Z gains k'Q y, where k'Q Δ is its own change. Optimality against b lets E fall by at most
        (2 Δ'Q y + (1 − θ)σ − ‖y‖² / (1 − θ)) / h. The two terms in y partly cancel.
        """
        alpha, beta = worth(np.eye(len(self.chord))[:2], policy, scale) * [1, -1]
        beta /= self.ends[1] - self.ends[0]
        change = self.chord.production[-1] - self.chord.production[0]
        square = (alpha * self.steepness) ** 2 + 4 * beta * (alpha * change + beta * self.norm**2)
        pull, rest = np.sqrt(max(square, 0)), (1 - THETA).clip(min=1e-300)
        y = np.minimum(self.radius, pull * rest / (2 * beta)) if beta else self.radius
        on_chord = worth(np.array(self.chord).T, policy, scale)
        return on_chord + pull * y + beta * (rest * self.sigma - y**2 / rest)

    def error(self, production: float, emissions: float, accuracy: float) -> float:
        """How far an equilibrium can be from the chord, as a share of these totals.

        Emissions may jump, so they count only as far as the interval's length does.
        """
        off = np.maximum(self.most - self.chord.emissions, self.chord.emissions - self.least).max()
        length = (self.ends[1] - self.ends[0]) / max(self.ends[1], accuracy)
        return max(self.leeway.max() / (production or 1), min(off / (emissions or 1), length))
