"""A trilevel problem as matrices, with the paper's symbols."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Entries(NamedTuple):
    """The names of a vector's entries, and which are free rather than non-negative.

    The multiplier of an equality is free, so for rows `free` marks the equalities.
    """

    names: NDArray
    free: NDArray

    def then(self, other: "Entries") -> "Entries":
        """These entries, followed by `other`."""
        return Entries(np.r_[self.names, other.names], np.r_[self.free, other.free])


class Affine(NamedTuple):
    """A vector that depends on the top level's decision: ``constant + slope @ x``."""

    constant: NDArray
    slope: NDArray

    def __call__(self, x: NDArray) -> NDArray:
        return self.constant + self.slope @ x

    def then(self, other: "Affine") -> "Affine":
        """This vector, followed by `other`."""
        return Affine(np.r_[self.constant, other.constant], np.r_[self.slope, other.slope])

    def times(self, factor: NDArray | float) -> "Affine":
        """This vector with each entry multiplied by its factor."""
        return Affine(self.constant * factor, (self.slope.T * factor).T)


class Rows(NamedTuple):
    """The constraints ``A x + B y + C z >= a``, of which some may be equalities."""

    block: Entries
    A: NDArray
    B: NDArray
    C: NDArray
    a: NDArray

    def slack(self, x: NDArray, y: NDArray, z: NDArray) -> NDArray:
        """The left-hand side less the right."""
        return self.A @ x + self.B @ y + self.C @ z - self.a


class Products(NamedTuple):
    """What the top level's rows hold beyond their linear part: ``weights @ (v[i] * v[j])``."""

    i: NDArray
    j: NDArray
    weights: NDArray

    @classmethod
    def of(cls, matrix: NDArray) -> "Products":
        """The one row ``v' matrix v``."""
        i, j = matrix.nonzero()
        return cls(i, j, matrix[i, j][None])

    def __call__(self, v: NDArray) -> NDArray:
        return self.weights @ (v[self.i] * v[self.j])


@dataclass(frozen=True)
class StandardForm:
    """The problem (3), (4), (7), in which every level minimises.

    With v = (x, y, z)::

        top     min c1'v + v'Q1 v/2           s.t. top rows,  lower <= x <= upper
        middle  min d2(x)'y + e2(x)'z         s.t. middle rows
        bottom  min z'F z/2 + (e(x) + N y)'z  s.t. C z >= a(x) - B y

    F z stacks each player's marginal costs, so in a game F need not be symmetric. An LCP is the
    case of F = M, e = q and no rows. The paper's structure is the weak one, without N and B.
    """

    x: Entries
    y: Entries
    z: Entries
    lower: NDArray
    upper: NDArray
    integer: NDArray
    """For x and y."""
    c1: NDArray
    Q1: NDArray
    top: Rows
    products: Products
    d2: Affine
    e2: Affine
    middle: Rows
    F: NDArray
    N: NDArray
    e: Affine
    bottom: Rows

    @property
    def a(self) -> Affine:
        """The bottom level's right-hand side a(x)."""
        return Affine(self.bottom.a, -self.bottom.A)

    @property
    def bottom_is_linear(self) -> bool:
        """Whether the duality gap, and with it problem (10), is linear for a fixed x."""
        return not (self.F + self.F.T).any()

    @property
    def middle_is_indifferent(self) -> bool:
        """Whether z is absent from the middle level's objective and constraints."""
        return not (self.e2.constant.any() or self.e2.slope.any() or self.middle.C.any())

    def split(self, v: NDArray) -> list[NDArray]:
        """The parts x, y and z."""
        return np.split(v, [len(self.lower), len(self.integer)])

    def decisions(self, point: NDArray) -> NDArray:
        """The first columns (x, y, z) of a solver's point, with the integers whole."""
        v, whole = point[: len(self.c1)].copy(), np.flatnonzero(self.integer)
        v[whole] = v[whole].round()
        return v

    def objective(self, v: NDArray) -> float:
        """The top level's objective."""
        return float(self.c1 @ v + v @ self.Q1 @ v / 2)

    def middle_costs(self, x: NDArray) -> NDArray:
        """The middle level's costs of (y, z)."""
        return self.d2.then(self.e2)(x)

    def margin(self, x: NDArray, y: NDArray, z: NDArray) -> NDArray:
        """The bottom level's marginal costs."""
        return self.e(x) + self.N @ y + self.F @ z

    def as_lcp(self) -> "StandardForm":
        """The same problem with the bottom level's KKT conditions as an LCP in (z, p)."""
        C, m, n = self.bottom.C, len(self.bottom.a), len(self.x.names)
        M = np.block([[self.F, -C.T], [C, np.zeros((m, m))]])
        z = self.z.then(self.bottom.block)
        none = Entries(z.names[:0], z.free[:0])
        return replace(
            self,
            z=z,
            F=M,
            N=np.r_[self.N, self.bottom.B],
            e=self.e.then(self.a.times(-1)),
            bottom=Rows(none, self.bottom.A[:0], self.bottom.B[:0], M[:0], np.zeros(0)),
            c1=np.pad(self.c1, (0, m)),
            Q1=np.pad(self.Q1, (0, m)),
            top=self.top._replace(C=np.pad(self.top.C, ((0, 0), (0, m)))),
            e2=self.e2.then(Affine(np.zeros(m), np.zeros((m, n)))),
            middle=self.middle._replace(C=np.pad(self.middle.C, ((0, 0), (0, m)))),
        )
