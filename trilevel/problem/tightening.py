"""Changes that leave the optimum of (6) and (11) as it is, and let a solver prove it.

In both, one multiplier t, which is -zeta or eps, multiplies the other variables and has no upper
bound. Left to themselves, solvers chase it towards infinity, and stall or fail.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from trilevel.problem.algebra import SCALAR, Formulation, Linear, signed, stack
from trilevel.problem.form import Block, StandardForm
from trilevel.problem.reformulations import top_level


def tightened(
    model: Formulation, form: StandardForm, cap: float | None
) -> tuple[Formulation, list[int]]:
    """Tighten a printed model, with t at most `cap` if given. Also return its loose products."""
    lcp = form.as_lcp()
    if form.middle_is_indifferent:  # then each lower level's own conditions are all it takes
        model = bottom_conditions(lcp)
        x, y, gamma = model["x"], model["y"], model.vector("gamma", form.middle.block)
        model.complement("6c", y, form.d2(x) - form.middle.B.T @ gamma)
        model.complement("6i", gamma, lcp.middle.slack(x, y, model["z"]))
        return model, []
    model.objective = by_duality(lcp).objective(model.decisions())
    t = _tighten_lcp(model) if "zeta" in model.variables else _tighten_strong_duality(model)
    loose = _lift(model, form, t) if cap is None else _fix(model, t, cap)
    model.drop_idle_products()
    return model, loose


def bottom_conditions(lcp: StandardForm) -> Formulation:
    """The top level's problem, with the bottom level in equilibrium and no middle level yet."""
    model, x, y, z = top_level(by_duality(lcp), "top")
    model.complement("equilibrium", z, lcp.margin(x, y, z))
    return model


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


def _tighten_lcp(model: Formulation) -> Linear:
    """Let z itself be the known solution zb, which settles (6e), (6f) and (6h). Return t."""
    del model.conditions["6e"], model.conditions["6f"]
    del model.constraints["6h (zeta)"], model.constraints["6h (eta)"]
    model.complement("equilibrium", model["z"], model.conditions["6g"][-1])
    # The other rows of (A2) imply q'(z - zb) >= 0, so its multiplier has a known sign.
    model.constrain("sign of zeta", SCALAR, -model["zeta"])
    return -model["zeta"]


def _tighten_strong_duality(model: Formulation) -> Linear:
    """State the zero gap (11i) as complementarity, which is linear. Return t."""
    del model.conditions["11i"]
    model.complement("no gap in z", model["z"], model.conditions["11g"][-1])
    model.complement("no gap in p", model["p"], model.conditions["11h"][-1])
    return model["eps"]


def _fix(model: Formulation, t: Linear, value: float) -> list[int]:
    """Fix t, and return its products, which linear rows now define.

    A point that solves the model with some t also does with any larger one, so this is a cap.
    """
    v = model.decisions()
    model.constrain("t", SCALAR, t - value, equal=True)
    model.constrain("t * v", signed(len(v)), t * v - value * np.eye(len(v)) @ v, equal=True)
    return (t * v).columns.tolist()


def _lift(model: Formulation, form: StandardForm, t: Linear) -> list[int]:
    """Multiply each condition on the decisions v by t, and return the products that can go loose.

    The new conditions are implied, and linear in the products t v. Untie those from their factors,
    and they describe a second point on the same face as v. All points strictly between the two
    solve the model, with a large enough t. So the loose model, though linear, adds only limits of
    solutions, unless x enters the middle level's costs.
    """
    x = model["x"]
    for name, room in (("lower", x - form.lower), ("upper", form.upper - x)):
        finite = np.isfinite(room.constant)
        model.constrain(name, signed(finite.sum()), room[finite])
    tied = _add_digits(model, form)
    decisions = model.decisions("digits").columns

    def times_t(vector: Linear) -> Linear:
        only_decisions = np.isin(vector.columns, decisions).all()
        return t * vector if only_decisions else np.zeros((len(vector), 1)) @ t

    for name, (block, vector) in list(model.constraints.items()):
        model.constrain(f"t * {name}", block, times_t(vector))

    blocks, lefts, rights = zip(*model.conditions.values(), strict=True)
    pairs = reduce(Block.then, blocks)
    left, right = stack(*lefts), stack(*rights)
    t_left, t_right = stack(*map(times_t, lefts)), stack(*map(times_t, rights))
    paired = ~pairs.free
    both = model.vector("both", signed(paired.sum()))
    model.constrain("t * variables", signed(len(both)), t_left[paired])
    model.constrain("t * slacks", pairs, t_right)
    model.constrain("both", signed(len(both)), both - (left + t_left)[paired], equal=True)
    model.complement("same face", both, (right + t_right)[paired])
    return [model.multiply(t.columns[0], i) for i in np.setdiff1d(decisions, x.columns[tied])]


def _add_digits(model: Formulation, form: StandardForm) -> NDArray:
    """Write integers in binary, so that points on the same face agree in them.

    Returns which integers have too wide a range for that.
    """
    lowest = np.ceil(form.lower)
    span = np.floor(form.upper) - lowest
    integer = form.integer[: len(span)]
    short = integer & (span <= 1024)
    owners = np.repeat(np.arange(short.sum()), [int(n).bit_length() for n in span[short]])
    places = 2.0 ** (np.arange(len(owners)) - np.searchsorted(owners, owners))
    weights = (owners == np.arange(short.sum())[:, None]) * places

    digits = model.vector("digits", signed(len(owners)))
    model.complement("0 or 1", digits, 1 - digits)
    rest = model["x"][short] - lowest[short] - weights @ digits
    model.constrain("digits", signed(len(rest)), rest, equal=True)
    return integer & ~short
