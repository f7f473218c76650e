"""Just enough matrix algebra on variables to write ``e2 - M.T @ delta - zeta * q`` as it reads."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trilevel.problem.form import Block

SCALAR = Block(np.array(["all"], "O"), np.array([False]))


def signed(n: int) -> Block:
    """A block of non-negative variables, or of inequalities."""
    return Block(np.arange(n), np.zeros(n, bool))


@dataclass(frozen=True, eq=False)
class Linear:
    """The vector ``coefficients @ variables + constant``, over a formulation's variables.

    ``*`` multiplies entry by entry, and ``@`` is the matrix or inner product.
    """

    owner: Formulation
    coefficients: sparse.csr_array
    constant: NDArray

    __array_ufunc__ = None  # makes NumPy leave `array @ vector` and `array + vector` to us

    @property
    def matrix(self) -> sparse.csr_array:
        """The coefficients, with a column for every variable made so far."""
        c = self.coefficients
        return sparse.csr_array((c.data, c.indices, c.indptr), (len(self), len(self.owner.lower)))

    @property
    def columns(self) -> NDArray:
        """The variables that appear, row after row."""
        return self.coefficients.nonzero()[1]

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: NDArray) -> Linear:
        return Linear(self.owner, self.coefficients[rows], self.constant[rows])

    def __add__(self, other: Linear | NDArray | float) -> Linear:
        if isinstance(other, Linear):
            return Linear(self.owner, self.matrix + other.matrix, self.constant + other.constant)
        return Linear(self.owner, self.coefficients, self.constant + other)

    __radd__ = __add__

    def __neg__(self) -> Linear:
        return Linear(self.owner, -self.coefficients, -self.constant)

    def __sub__(self, other: Linear | NDArray | float) -> Linear:
        return self + -other

    def __rsub__(self, other: NDArray | float) -> Linear:
        return -self + other

    def __rmatmul__(self, matrix: NDArray) -> Linear:
        left = sparse.csr_array(np.atleast_2d(matrix))
        return Linear(self.owner, left @ self.coefficients, left @ self.constant)

    def __matmul__(self, other: Linear) -> Linear:
        return np.ones(len(self)) @ (self * other)

    def __mul__(self, other: Linear) -> Linear:
        left = self if len(self) == len(other) else self[np.zeros(len(other), int)]
        rows, columns, values = [], [], []
        for row in range(len(other)):
            for (i, a), (j, b) in product(left._terms(row), other._terms(row)):
                rows.append(row)
                columns.append(self.owner.multiply(i, j))
                values.append(a * b)
        shape = (len(other), len(self.owner.lower))
        both = sparse.csr_array((values, (rows, columns)), shape, dtype=float)
        one = left.matrix * other.constant[:, None] + other.matrix * left.constant[:, None]
        return Linear(self.owner, sparse.csr_array(both + one), left.constant * other.constant)

    def _terms(self, row: int) -> list[tuple[int, float]]:
        c = self.coefficients
        return [
            (int(c.indices[k]), c.data[k]) for k in range(*c.indptr[row : row + 2]) if c.data[k]
        ]


def stack(*vectors: Linear) -> Linear:
    """One vector after another."""
    coefficients = sparse.vstack([vector.matrix for vector in vectors], format="csr")
    return Linear(vectors[0].owner, coefficients, np.concatenate([v.constant for v in vectors]))


class Formulation:
    """A single-level problem that minimises, with each part under its name in the paper."""

    def __init__(self) -> None:
        self.lower, self.upper, self.integer = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self.variables: dict[str, tuple[Block, Linear]] = {}
        self.products: dict[tuple[int, int], int] = {}  # two factors' columns, and the product's
        self.conditions: dict[str, tuple[Block, Linear, Linear]] = {}
        self.constraints: dict[str, tuple[Block, Linear]] = {}
        self.objective = Linear(self, sparse.csr_array((1, 0)), np.zeros(1))

    def __getitem__(self, name: str) -> Linear:
        return self.variables[name][1]

    def vector(self, name: str, block: Block = SCALAR, free: bool = False) -> Linear:
        """Add variables, which are non-negative unless `free` or marked so in `block`."""
        block, n, start = block._replace(free=block.free | free), len(block.names), len(self.lower)
        self._add_columns(np.where(block.free, -np.inf, 0))
        coefficients = sparse.eye_array(n, start + n, k=start, format="csr")
        self.variables[name] = block, Linear(self, coefficients, np.zeros(n))
        return self[name]

    def complement(self, name: str, variables: Linear, vector: Linear) -> None:
        """Require ``0 <= variables ⊥ vector >= 0``, or ``vector = 0`` where a variable is free."""
        block = next(block for block, known in self.variables.values() if known is variables)
        self.conditions[name] = block, variables, vector

    def constrain(self, name: str, block: Block, vector: Linear, equal: bool = False) -> None:
        """Require ``vector >= 0``, or ``vector = 0`` if `equal` or where `block` is free."""
        self.constraints[name] = block._replace(free=block.free | equal), vector

    def multiply(self, i: int, j: int) -> int:
        """The column of a variable that stands for the product of two others."""
        factors = (min(i, j), max(i, j))
        if factors not in self.products:
            self.products[factors] = len(self.lower)
            self._add_columns(np.array([-np.inf]))
        return self.products[factors]

    def decisions(self, *more: str) -> Linear:
        """The vector (x, y, z, p), and any `more` that the model has."""
        names = ("x", "y", "z", "p", *more)
        return stack(*(self[name] for name in names if name in self.variables))

    def decisions_at(self, point: NDArray) -> NDArray:
        """That part of a solver's point, with its integers whole."""
        columns = self.decisions().columns
        return np.where(self.integer[columns], point[columns].round(), point[columns])

    def drop_idle_products(self) -> None:
        """Fix at zero the products that no row and no objective holds any more."""
        parts: tuple[tuple, ...] = (*self.conditions.values(), *self.constraints.values())
        used = set(stack(self.objective, *(part[-1] for part in parts)).columns)
        for factors in [factors for factors, k in self.products.items() if k not in used]:
            k = self.products.pop(factors)
            self.lower[k] = self.upper[k] = 0

    def sizes(self) -> dict[str, int]:
        """What `ComplementarityModel.sizes` would count, without the time to build that model."""
        pairs = [(~block.free, vector) for block, _, vector in self.conditions.values()]
        equalities = [(block.free, vector) for block, vector in self.constraints.values()]
        equalities += [(~rows, vector) for rows, vector in pairs]
        sizes = {"variables": sum(len(vector) for _, vector in self.variables.values())}
        for kind, parts in (("sos1", pairs), ("equalities", equalities)):
            matrix = stack(*(vector[rows] for rows, vector in parts)).matrix
            quadratic = len(set(matrix[:, list(self.products.values())].nonzero()[0]))
            sizes |= {f"linear_{kind}": matrix.shape[0] - quadratic, f"quadratic_{kind}": quadratic}
        return sizes

    def _add_columns(self, lower: NDArray) -> None:
        self.lower = np.r_[self.lower, lower]
        self.upper = np.r_[self.upper, np.full(len(lower), np.inf)]
        self.integer = np.r_[self.integer, np.zeros(len(lower), bool)]
