"""The linear algebra of a pivot, for dense and for sparse matrices.

Any move of the kernel keeps Σ column[j] × dv[j] + d × dt = 0. The column of a basic index is M's,
and that of any other is a unit vector. One term is given, and the rest are solved for.
"""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.csgraph import maximum_bipartite_matching

from trilevel.factoring import complete_lu

NOISE = 1e-11
"""A rate of change this small, relative to the move that causes it, counts as zero."""
UPDATES = 48
"""Changed columns after which a sparse basis is factored again."""
LOSS = 300.0
"""It is also factored again once the correction's terms are this much larger than their sum."""
UNIT, OF_M, OF_T = range(3)
"""What can stand in a column of the basis."""


def basis_of(M: Any, updates: int = UPDATES) -> "DenseBasis | SparseBasis":
    """The linear algebra that suits a matrix."""
    return DenseBasis(M) if isinstance(M, np.ndarray) else SparseBasis(M, updates)


def solve_block(M: Any, rows: NDArray, right: NDArray) -> NDArray:
    """Solve with the part of M in these rows and the same columns."""
    if not len(rows):
        return right
    if isinstance(M, np.ndarray):
        return _solve(M[rows[:, None], rows], right)
    block = M[:, rows][rows]
    lu = _factor(block)
    solution = lu.solve(right)
    return solution + lu.solve(right - block @ solution)


class DenseBasis:
    """Few indices are basic, so each system is solved afresh, and no error builds up."""

    def __init__(self, M: NDArray) -> None:
        self.columns = np.ascontiguousarray(M.T)

    def crash(self, is_inside: NDArray, is_free: NDArray) -> NDArray:
        """The indices that start as basic."""
        return np.zeros(len(is_inside), bool)

    def begin(self, is_basic: NDArray, d: NDArray) -> tuple[NDArray, float]:
        """How v changes as t rises by 1 along a new `d`, and the speed below which it is noise."""
        self.d, rows = d, is_basic.nonzero()[0]
        return self._respond(d, rows, self.columns[rows])

    def drive(self, is_basic: NDArray, r: int, sign: float) -> tuple[NDArray, float]:
        """The same as v[r] moves by `sign`. The change of t stands in place of v[r]'s."""
        if is_basic[r]:
            force = sign * self.columns[r]
        else:
            force = np.zeros(len(is_basic))
            force[r] = sign
        involved = is_basic.copy()
        involved[r] = True
        rows = involved.nonzero()[0]
        columns = self.columns.take(rows, axis=0)
        columns[rows.searchsorted(r)] = self.d
        return self._respond(force, rows, columns)

    def _respond(self, force: NDArray, rows: NDArray, columns: NDArray) -> tuple[NDArray, float]:
        if not len(rows):
            return -force, NOISE
        offset = _solve(columns.take(rows, axis=1).T, force[rows])
        dv = offset.dot(columns) - force
        dv[rows] = -offset
        return dv, NOISE * sqrt(1 + offset.dot(offset))


class SparseBasis:
    """The basis is factored now and then. Columns that changed since are a dense correction."""

    def __init__(self, M: Any, updates: int) -> None:
        self.M, self.updates = M, updates
        self.driven: int | None = None  # the index in whose place t stands
        self.solved, self.norms = np.empty((updates + 3, M.shape[0])), np.empty(updates + 3)

    def crash(self, is_inside: NDArray, is_free: NDArray) -> NDArray:
        """The indices that start as basic: many of those inside their bounds, if regular."""
        for wanted in (is_inside, is_free):
            rows = wanted.nonzero()[0]
            while len(rows):  # drop those that no pattern of non-zeros could determine
                block = self.M[:, rows][rows]
                is_matched = maximum_bipartite_matching(block.tocsr(), "column") >= 0
                if is_matched.all():
                    break
                rows = rows[is_matched]
            try:
                if len(rows) and np.abs(_factor(block).U.diagonal()).min() > 1e-7:
                    return np.isin(np.arange(len(wanted)), rows)
            except ArithmeticError:
                continue
        return np.zeros(len(is_inside), bool)

    def begin(self, is_basic: NDArray, d: NDArray) -> tuple[NDArray, float]:
        """See `DenseBasis.begin`."""
        self.d, self.driven = d, None
        self._refactor(is_basic.astype(np.int8))
        return self._direction(-self._solve_column(0, OF_T))

    def drive(self, is_basic: NDArray, r: int, sign: float) -> tuple[NDArray, float]:
        """See `DenseBasis.drive`."""
        before, self.driven = self.driven, r
        if len(self.known) < self.updates:
            for j in (r,) if before is None else (before, r):
                self._replace(j, OF_T if j == r else int(is_basic[j]))
            z = -sign * self._solve_column(r, int(is_basic[r]))
            if not self.changed or self._correct(z):
                return self._direction(z)
        kinds = is_basic.astype(np.int8)
        kinds[r] = OF_T
        self._refactor(kinds)
        return self._direction(-sign * self._solve_column(r, int(is_basic[r])))

    def _correct(self, z: NDArray) -> bool:
        """Apply the Woodbury identity to z, and say whether few digits were lost on the way."""
        slots, rows, count = list(self.changed), list(self.changed.values()), len(self.known)
        solved, weights = self.solved[:count], np.zeros(count)
        _, _, correction, singular = dgesv(solved[:, slots][rows].T, z[slots])
        weights[rows] = correction
        z -= weights @ solved
        z[slots] = correction
        terms = float(np.abs(weights) @ self.norms[:count])
        return not singular and terms < LOSS * sqrt(1 + z.dot(z))

    def _replace(self, j: int, kind: int) -> None:
        if kind == self.kinds[j]:
            self.changed.pop(j, None)
        else:
            self._solve_column(j, kind)
            self.changed[j] = self.known[j * (kind != OF_T), kind]

    def _refactor(self, kinds: NDArray) -> None:
        self.kinds, self.rows = kinds, kinds.nonzero()[0]
        self.known: dict[tuple[int, int], int] = {}  # columns that are solved for, and where
        self.changed: dict[int, int] = {}
        self.columns = self.M[:, self.rows]
        for at in (kinds[self.rows] == OF_T).nonzero()[0]:
            left, right = self.columns[:, :at], self.columns[:, at + 1 :]
            self.columns = sparse.hstack([left, sparse.csc_array(self.d[:, None]), right], "csc")
        self.lu = _factor(self.columns[self.rows]) if len(self.rows) else None

    def _solve_column(self, j: int, kind: int) -> NDArray:
        """A column, in terms of the basis that was factored."""
        key = j * (kind != OF_T), kind
        if key not in self.known:
            z = self.solved[len(self.known)]
            self.known[key], z[:] = len(self.known), self.d if kind == OF_T else 0
            if kind == OF_M:
                entries = slice(self.M.indptr[j], self.M.indptr[j + 1])
                z[self.M.indices[entries]] = self.M.data[entries]
            elif kind == UNIT:
                z[j] = 1
            if self.lu is not None:
                x = self.lu.solve(z[self.rows])
                z -= self.columns @ x
                z[self.rows] = x
            self.norms[self.known[key]] = sqrt(z.dot(z))
        return self.solved[self.known[key]]

    def _direction(self, dv: NDArray) -> tuple[NDArray, float]:
        return dv, NOISE * sqrt(1 + dv.dot(dv))


def _solve(matrix: NDArray, right: NDArray) -> NDArray:
    _, _, solution, singular = dgesv(matrix, right)
    if singular:
        raise ArithmeticError("the basis is singular")
    return solution


def _factor(matrix: Any) -> Any:
    try:
        return complete_lu(matrix, relax=1, panel_size=1)
    except RuntimeError:
        raise ArithmeticError("the basis is singular") from None
