"""Models with the optimum of (6) and (11), which a solver can prove.

Both state the bottom level's equilibrium outright. In (6), z itself is then the known solution zb,
which settles (6e), (6f) and (6h). In (11), it settles (11i). What is left of the two is the same,
but that (11) has eta = -t z. Here t is -zeta or eps: the other rows of (A2) imply
q'(z - zb) >= 0, so zeta has a known sign.

That t multiplies the other variables and has no upper bound. Left to themselves, solvers chase it
towards infinity, and stall or fail. So each product t v is a variable of its own, and the model is
linear. It is built in NumPy, since linopy would take longer than most solves do: a vector is a
matrix, whose rows are linear functions as in `matrices`, and the bottom level is an LCP.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from trilevel.mip.arrays import MatrixModel
from trilevel.problem.form import Affine, Products, Rows, StandardForm
from trilevel.problem.matrices import NO_MODEL, with_columns, with_pairs, with_products, with_rows

MAX_SPAN = 1024
"""The widest range of an integer that is written in binary."""


class Conditions(NamedTuple):
    """``0 <= left ⊥ right >= 0``, ``above >= 0`` and ``zero = 0``."""

    left: NDArray
    right: NDArray
    above: NDArray
    zero: NDArray


def relaxation(lcp: StandardForm) -> MatrixModel:
    """The top level's problem, with every level's rows but without the middle level's aim."""
    _, v = _vectors(len(lcp.c1))
    middle = _constrain(_slack(lcp.middle, v), lcp.middle.block.free)
    return _assemble(lcp, _join(_complement(lcp.split(v)[2], _margin(lcp, v), lcp.z.free), middle))


def tightened(lcp: StandardForm, method: str, cap: float | None) -> MatrixModel:
    """The method's model, with t at most `cap` if that is given."""
    n, nz, nm = len(lcp.c1), len(lcp.z.names), len(lcp.middle.a)
    if lcp.middle_is_indifferent:  # then each lower level's own conditions are all it takes
        _, v, gamma = _vectors(n, nm)
        return _assemble(lcp, _lower_levels(lcp, v, gamma))

    places, tied = _binary_places(lcp)
    nd = places.shape[1]
    one, v, digits, t, tv, t_digits, gamma, delta, eta = _vectors(n, nd, 1, n, nd, nm, nz, nz)
    (x, _, z), (tx, _, tz) = lcp.split(v), lcp.split(tv)
    if method == "strong-duality":
        eta = -tz
    M, C2, tq = lcp.F, lcp.middle.C, lcp.e.constant[:, None] * t + lcp.e.slope @ tx
    stationary = _at(lcp.e2, x) - C2.T @ gamma - M.T @ delta + tq - (M + M.T) @ eta
    conditions = _join(
        _lower_levels(lcp, v, gamma),
        _complement(z, stationary, lcp.z.free),  # (6d), or (11e) and (11f)
        _complement(delta, _margin(lcp, v), lcp.z.free),  # (6g), or (11g) and (11h)
        _constrain(t, False),
    )
    if cap is not None:  # a point that solves the model with some t also does with any larger one
        fixed = _constrain(np.r_[t - cap * one, tv - cap * v], True)
        return _assemble(lcp, _join(conditions, fixed))

    # Integers are written in binary, so that points on the same face agree in them.
    short = lcp.integer[: len(x)] & ~tied
    rest = x[short] - np.ceil(lcp.lower)[short, None] * one - places[short] @ digits
    binary = _join(_complement(digits, one - digits, False), _constrain(rest, True))
    conditions = _join(conditions, binary)
    lifted = _lift(_join(conditions, _top_rows(lcp, v)), np.r_[t, tv, t_digits])
    model = _assemble(lcp, _join(conditions, lifted))
    wide, t_column = np.flatnonzero(tied), n + nd
    true_products = np.c_[t_column + 1 + wide, wide, np.full(len(wide), t_column)]
    return model._replace(products=np.r_[model.products, true_products])


def by_duality(lcp: StandardForm) -> StandardForm:
    """Rid the top objective of prices times quantities, by the bottom level's strong duality.

    On each independent block of the LCP, z'(q + S u + M z) = 0, where u is (x, y). If the block is
    a linear program, z'M z is zero. So where the objective holds a multiple of z'S u, such as the
    tolls that the block pays, it can hold that multiple of -q'z instead, which is linear.
    """
    c1, Q1, n = lcp.c1.copy(), lcp.Q1.copy(), len(lcp.integer)
    slope, curved = np.c_[lcp.e.slope, lcp.N], (lcp.F + lcp.F.T).any(axis=1)
    _, blocks = connected_components(lcp.F != 0, directed=False)
    for block in np.setdiff1d(blocks[slope.any(axis=1)], blocks[curved]):
        own = np.flatnonzero(blocks == block)
        S, held = slope[own], Q1[n + own, :n]
        share = (held * S).sum() / (S * S).sum()
        if np.allclose(held, share * S, rtol=1e-12, atol=0):
            Q1[n + own, :n] = Q1[:n, n + own] = 0
            c1[n + own] -= share * lcp.e.constant[own]
    return replace(lcp, c1=c1, Q1=Q1)


def _lower_levels(lcp: StandardForm, v: NDArray, gamma: NDArray) -> Conditions:
    """The equilibrium, and the middle level's conditions (6c) and (6i)."""
    x, y, z = lcp.split(v)
    return _join(
        _complement(z, _margin(lcp, v), lcp.z.free),
        _complement(y, _at(lcp.d2, x) - lcp.middle.B.T @ gamma, lcp.y.free),
        _complement(gamma, _slack(lcp.middle, v), lcp.middle.block.free),
    )


def _lift(conditions: Conditions, products: NDArray) -> Conditions:
    """Multiply each condition on the decisions v by t. `products` are t times 1 and times v.

    The new conditions are implied, and linear in the products t v. Untie those from their factors,
    and they describe a second point on the same face as v. All points strictly between the two
    solve the model, with a large enough t. So the loose model, though linear, adds only limits of
    solutions, unless x enters the middle level's costs.
    """

    def times_t(rows: NDArray) -> NDArray:
        holds_more = rows[:, len(products) :].any(axis=1, keepdims=True)
        return np.where(holds_more, 0, rows[:, : len(products)] @ products)

    left, right, above, zero = map(times_t, conditions)
    signs = np.r_[left, right, above]
    return Conditions(conditions.left + left, conditions.right + right, signs, zero)


def _top_rows(lcp: StandardForm, v: NDArray) -> Conditions:
    """The top level's bounds and linear rows."""
    x, linear = lcp.split(v)[0], ~lcp.products.weights.any(axis=1)
    unit = np.eye(len(x))
    bounds = _at(Affine(np.r_[-lcp.lower, lcp.upper], np.r_[unit, -unit]), x)
    rows = _constrain(_slack(lcp.top, v)[linear], lcp.top.block.free[linear])
    return _join(rows, _constrain(bounds[np.isfinite(bounds[:, 0])], False))


def _binary_places(lcp: StandardForm) -> tuple[NDArray, NDArray]:
    """The value of each binary digit to each x, and which integers are too wide to have any."""
    span = np.floor(lcp.upper) - np.ceil(lcp.lower)
    integer = lcp.integer[: len(span)]
    short = np.flatnonzero(integer & (span <= MAX_SPAN))
    owners = np.repeat(short, [int(n).bit_length() for n in span[short]])
    places = 2.0 ** (np.arange(len(owners)) - np.searchsorted(owners, owners))
    return (owners == np.arange(len(span))[:, None]) * places, integer & (span > MAX_SPAN)


def _assemble(lcp: StandardForm, conditions: Conditions) -> MatrixModel:
    """The top level's problem under these conditions. Its first columns are (x, y, z)."""
    lcp, n, nx = by_duality(lcp), len(lcp.c1), len(lcp.lower)
    m = with_columns(NO_MODEL, lcp.lower, lcp.upper, lcp.integer[:nx])
    m = with_columns(m, np.where(lcp.y.free, -np.inf, 0), integer=lcp.integer[nx:])
    m = with_columns(m, np.full(conditions.left.shape[1] - 1 - len(m.c), -np.inf))
    m = with_pairs(m, conditions.left, conditions.right)
    for rows, equal in ((conditions.above, False), (conditions.zero, True)):
        m = with_rows(m, rows[rows.any(axis=1)], equal)
    m, top = with_products(m, _slack(lcp.top, _vectors(n)[1]), lcp.products)
    m = with_rows(m, top, lcp.top.block.free)
    m, objective = with_products(m, np.r_[0, lcp.c1][None], Products.of(lcp.Q1 / 2))
    return m._replace(c=objective[0, 1:])


def _vectors(*sizes: int) -> list[NDArray]:
    """The constant 1, and then vectors of variables with these lengths."""
    return np.split(np.eye(1 + sum(sizes)), np.cumsum([1, *sizes[:-1]]))


def _at(affine: Affine, vector: NDArray) -> NDArray:
    rows = affine.slope @ vector
    rows[:, 0] += affine.constant
    return rows


def _slack(rows: Rows, v: NDArray) -> NDArray:
    return _at(Affine(-rows.a, np.c_[rows.A, rows.B, rows.C]), v)


def _margin(lcp: StandardForm, v: NDArray) -> NDArray:
    return _at(Affine(lcp.e.constant, np.c_[lcp.e.slope, lcp.N, lcp.F]), v)


def _complement(variables: NDArray, vector: NDArray, free: NDArray | bool) -> Conditions:
    """``0 <= variables ⊥ vector >= 0``, or ``vector = 0`` where a variable is free."""
    free = np.full(len(vector), free)
    return Conditions(variables[~free], vector[~free], vector[:0], vector[free])


def _constrain(vector: NDArray, equal: NDArray | bool) -> Conditions:
    """``vector >= 0``, or ``vector = 0`` where `equal`."""
    equal = np.full(len(vector), equal)
    return Conditions(vector[:0], vector[:0], vector[~equal], vector[equal])


def _join(*conditions: Conditions) -> Conditions:
    return Conditions(*map(np.vstack, zip(*conditions, strict=True)))
