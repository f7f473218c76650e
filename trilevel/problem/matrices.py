"""Changes to a solver's model. Each returns a new one.

A linear function of the columns is a row of numbers: its constant, and then its coefficients.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from trilevel.mip.arrays import MatrixModel
from trilevel.problem.form import Products

NO_MODEL = MatrixModel(
    lower=np.zeros(0),
    upper=np.zeros(0),
    kinds=np.zeros(0, str),
    A=sparse.csr_array((0, 0)),
    sense=np.zeros(0, str),
    b=np.zeros(0),
    c=np.zeros(0),
    Q=sparse.coo_array((0, 0)),
    products=np.zeros((0, 3), int),
    pairs=np.zeros((0, 2), int),
)


def with_columns(
    m: MatrixModel, lower: NDArray, upper: NDArray | float = np.inf, integer: NDArray | bool = False
) -> MatrixModel:
    """With further columns, which no row holds yet."""
    n = len(m.c) + len(lower)
    return m._replace(
        lower=np.r_[m.lower, lower],
        upper=np.r_[m.upper, np.full(len(lower), upper)],
        kinds=np.r_[m.kinds, np.where(np.full(len(lower), integer), "I", "C")],
        A=sparse.csr_array((m.A.data, m.A.indices, m.A.indptr), (len(m.b), n)),
        c=np.r_[m.c, np.zeros(len(lower))],
        Q=sparse.coo_array((n, n)),
    )


def with_rows(m: MatrixModel, rows: NDArray, equal: NDArray | bool = False) -> MatrixModel:
    """With ``rows >= 0``, or ``= 0`` where `equal`. They may hold only the first columns."""
    A = sparse.csr_array(rows[:, 1:])
    A.resize(len(rows), len(m.c))
    return m._replace(
        A=sparse.vstack([m.A, A], format="csr"),
        sense=np.r_[m.sense, np.where(np.full(len(rows), equal), "=", ">")],
        b=np.r_[m.b, -rows[:, 0]],
    )


def with_products(m: MatrixModel, rows: NDArray, terms: Products) -> tuple[MatrixModel, NDArray]:
    """With a column for each product in `terms`. Also returns `rows` plus those terms."""
    used = terms.weights.any(axis=0)
    factors = [(min(i, j), max(i, j)) for i, j in zip(terms.i[used], terms.j[used], strict=True)]
    column = {(i, j): product for product, i, j in m.products}
    new = sorted(set(factors) - set(column))
    column |= {pair: len(m.c) + k for k, pair in enumerate(new)}
    m = with_columns(m, np.full(len(new), -np.inf))
    rows = np.pad(rows, ((0, 0), (0, 1 + len(m.c) - rows.shape[1])))
    for pair, weights in zip(factors, terms.weights.T[used], strict=True):
        rows[:, 1 + column[pair]] += weights
    products = np.array([(product, *pair) for pair, product in column.items()], int)
    return m._replace(products=products.reshape(-1, 3)), rows


def with_pairs(m: MatrixModel, left: NDArray, right: NDArray) -> MatrixModel:
    """With ``0 <= left ⊥ right >= 0``. A side gets a slack, unless it is a variable on the left."""
    is_variable = ((left != 0).sum(axis=1) == 1) & (left[:, 1:] == 1).any(axis=1)
    sides, n = np.r_[right, left[~is_variable]], len(m.c)
    first = np.where(
        is_variable, left.argmax(axis=1) - 1, n + len(right) + np.cumsum(~is_variable) - 1
    )
    m = with_columns(m, np.zeros(len(sides)))
    m.lower[first] = m.lower[first].clip(min=0)
    sides = np.pad(sides, ((0, 0), (0, 1 + n - sides.shape[1])))
    m = with_rows(m, np.c_[sides, -np.eye(len(sides))], equal=True)
    return m._replace(pairs=np.r_[m.pairs, np.c_[first, n + np.arange(len(right))]])


def with_floor(m: MatrixModel, floor: float) -> MatrixModel:
    """Minimise a new last variable instead: the larger of the linear objective and `floor`."""
    wider = with_rows(with_columns(m, np.array([floor])), np.r_[0, -m.c, 1][None])
    return wider._replace(c=np.r_[0 * m.c, 1])


def face(m: MatrixModel, point: NDArray) -> MatrixModel:
    """With each complementarity settled as it is at `point`."""
    (first, second), upper = m.pairs.T, m.upper.copy()
    upper[np.where(point[first] <= point[second], first, second)] = 0
    return m._replace(upper=upper, pairs=m.pairs[:0])
