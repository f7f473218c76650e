"""A box LCP with a parameter, and the certificate that some points solve it.

Find lower ≤ u ≤ upper such that F = M u + q + t d is ≥ 0 where u is at `lower`, ≤ 0 where it is
at `upper`, and 0 in between. The data should be near 1 in size.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

HUGE = 1e6
"""A limit this far away stands for none, as users write 1e30. It would cost a solver its digits."""


class CertificateError(ArithmeticError):
    """A solution was not found, or fails its certificate at an `index` of some `block`."""

    def __init__(self, problem: str, index: int | None = None, block: int = 0) -> None:
        super().__init__(problem, index, block)


class LCP(NamedTuple):
    """The problem above. M is positive semidefinite, and dense or sparse."""

    M: Any
    q: NDArray
    d: NDArray
    lower: NDArray
    upper: NDArray

    def gradient(self, t: NDArray, u: NDArray) -> NDArray:
        """F at the points u (point, index), each with its own t."""
        if isinstance(self.M, np.ndarray):  # most of a large grid's indices never move
            moving = (u != u[0]).any(0)
            product = self.M @ u[0] + (u[:, moving] - u[0, moving]) @ self.M[:, moving].T
        else:
            product = (self.M @ u.T).T
        return product + self.q + t[:, None] * self.d

    def violations(
        self, u: NDArray, F: NDArray, t: Any = 0.0, is_joined: NDArray | None = None
    ) -> NDArray:
        """The certificate: (index,), and all 0 exactly if the points solve the problem.

        Where a point `is_joined` to the one before, the line between them is checked too: an index
        may move along it only if it gains nothing at either end. Rounding grows with a huge `t`.
        """
        size = np.abs(u - np.minimum(np.maximum(u - F, self.lower), self.upper))
        if is_joined is not None:
            move, gain = np.abs(u[1:] - u[:-1]), np.abs(F)
            size[1:] += is_joined[:, None] * np.minimum(move, gain[1:] + gain[:-1])
        return (size / np.maximum(1, np.reshape(t, (-1, 1)) / 100)).max(0)

    def residual(self, t: float, u: NDArray) -> float:
        """The largest violation at one point."""
        return self.violations(u[None], self.gradient(np.array([t]), u[None]), t).max(initial=0)

    def gaps(self, u: NDArray, F: NDArray) -> NDArray:
        """(index,): each one's part in the duality gap of one point."""
        return np.abs(F * np.where(F > 0, u - self.lower, self.upper - u).clip(max=1))

    def certified(self, t: NDArray, u: NDArray, tolerance: float) -> float:
        """The largest violation at the points u, each with its own t. See `certify`."""
        return certify(self.violations(u, self.gradient(t, u), t), tolerance)

    def without_huge_limits(self) -> "LCP":
        """The problem for a solver. Its answer must still pass this one's certificate."""
        is_idle = (self.q > HUGE) & (self.lower == 0)  # the price of a row with such a limit
        lower = np.where(self.lower < -HUGE, -np.inf, self.lower)
        upper = np.where(self.upper > HUGE, np.inf, self.upper)
        return LCP(self.M, self.q * ~is_idle, self.d, lower, np.where(is_idle, 0, upper))


def certify(violations: NDArray, tolerance: float) -> float:
    """Return the largest violation, or raise rather than let a wrong answer through."""
    worst = violations.max(initial=0)
    if not worst <= tolerance:
        problem = f"misses the equilibrium conditions by {worst:.1e} (limit {tolerance:.0e})"
        raise CertificateError(problem, int(violations.argmax()))
    return float(worst)
