"""Changes that leave the optimum of (6) and (11) as it is, and let a solver prove it.

In both, one multiplier t, which is -zeta or eps, multiplies the other variables and has no upper
bound. Left to themselves, solvers chase it towards infinity, and stall or fail.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from trilevel.multilevel.algebra import SCALAR, Formulation, Linear, stack
from trilevel.multilevel.form import Block, StandardForm


def tighten_lcp(model: Formulation) -> Linear:
    """Let z itself be the known solution zb, which settles (6e), (6f) and (6h). Return t."""
    del model.conditions["6e"], model.conditions["6f"]
    del model.constraints["6h (zeta)"], model.constraints["6h (eta)"]
    model.complement("equilibrium", model["z"], model.conditions["6g"][-1])
    # The other rows of (A2) imply q'(z - zb) >= 0, so its multiplier has a known sign.
    model.constrain("sign of zeta", SCALAR, -model["zeta"])
    return -model["zeta"]


def tighten_strong_duality(model: Formulation) -> Linear:
    """State the zero gap (11i) as complementarity, which is linear. Return t."""
    del model.conditions["11i"]
    model.complement("no gap in z", model["z"], model.conditions["11g"][-1])
    model.complement("no gap in p", model["p"], model.conditions["11h"][-1])
    return model["eps"]


def fix(model: Formulation, t: Linear, value: float) -> list[int]:
    """Fix t, and return its products, which linear rows now define.

    A point that solves the model with some t also does with any larger one, so this is a cap.
    """
    v = _decisions(model)
    model.constrain("t", SCALAR, t - value, equal=True)
    model.constrain("t * v", _signed(len(v)), t * v - value * np.eye(len(v)) @ v, equal=True)
    return (t * v).columns.tolist()


def lift(model: Formulation, form: StandardForm, t: Linear) -> list[int]:
    """Multiply each condition on the decisions v by t, and return the products that can go loose.

    The new conditions are implied, and linear in the products t v. Untie those from their factors,
    and they describe a second point on the same face as v. All points strictly between the two
    solve the model, with a large enough t. So the loose model, though linear, adds only limits of
    solutions, unless x enters the middle level's costs.
    """
    x = model["x"]
    for name, room in (("lower", x - form.lower), ("upper", form.upper - x)):
        finite = np.isfinite(room.constant)
        model.constrain(name, _signed(finite.sum()), room[finite])
    tied = _add_digits(model, form)
    decisions = _decisions(model).columns

    def times_t(vector: Linear) -> Linear:
        only_decisions = np.isin(vector.columns, decisions).all()
        return t * vector if only_decisions else np.zeros((len(vector), 1)) @ t

    for name, (block, vector) in list(model.constraints.items()):
        model.constrain(f"t * {name}", block, times_t(vector))

    blocks, lefts, rights = zip(*model.conditions.values(), strict=True)
    pairs = reduce(Block.then, blocks)
    left, right = stack(*lefts), stack(*rights)
    t_left, t_right = stack(*map(times_t, lefts)), stack(*map(times_t, rights))
    signed = ~pairs.free
    both = model.vector("both", _signed(signed.sum()))
    model.constrain("t * variables", _signed(len(both)), t_left[signed])
    model.constrain("t * slacks", pairs, t_right)
    model.constrain("both", _signed(len(both)), both - (left + t_left)[signed], equal=True)
    model.complement("same face", both, (right + t_right)[signed])
    return [model.multiply(t.columns[0], i) for i in np.setdiff1d(decisions, x.columns[tied])]


def _add_digits(model: Formulation, form: StandardForm) -> NDArray:
    """Write integers in binary, so that points on the same face agree in them.

    Returns which integers have too wide a range for that.
    """
    lowest = np.ceil(form.lower)
    span = np.floor(form.upper) - lowest
    short = form.integer & (span <= 1024)
    owners = np.repeat(np.arange(short.sum()), [int(n).bit_length() for n in span[short]])
    places = 2.0 ** (np.arange(len(owners)) - np.searchsorted(owners, owners))
    weights = (owners == np.arange(short.sum())[:, None]) * places

    digits = model.vector("digits", _signed(len(owners)))
    model.complement("0 or 1", digits, 1 - digits)
    rest = model["x"][short] - lowest[short] - weights @ digits
    model.constrain("digits", _signed(len(rest)), rest, equal=True)
    return form.integer & ~short


def _decisions(model: Formulation) -> Linear:
    names = ("x", "y", "z", "p", "digits")
    return stack(*(model[name] for name in names if name in model.variables))


def _signed(n: int) -> Block:
    """A block of non-negative variables, or of inequalities."""
    return Block(np.arange(n), np.zeros(n, bool))
