"""The paper's two single-level reformulations, equation by equation, as linopy models."""

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Variable
from numpy.typing import NDArray
from scipy import sparse

from trilevel.mip.arrays import v1_semantics, write_linear
from trilevel.mip.complementarity import ComplementarityModel, Term
from trilevel.problem.extract import labels_of, read_linear
from trilevel.problem.form import Affine, Entries, Rows, StandardForm


@v1_semantics()
def lcp(form: StandardForm) -> ComplementarityModel:
    """The LCP reformulation (6), which has the same optima as the trilevel problem."""
    form = form.as_lcp()  # z now holds the bottom level's multipliers too
    model, x, y, z = _top_level(form, "6b")
    B2, C2, d2, e2 = form.middle.B, form.middle.C, _at(form.d2, x), _at(form.e2, x)
    M, S, q = form.F, form.F + form.F.T, _at(form.e, x)

    zb, beta, delta = (_vector(model, name, form.z, "z") for name in ("zb", "beta", "delta"))
    gamma = _vector(model, "gamma", form.middle.block, "gamma")
    zeta = model.add_variables(name="zeta")
    eta = model.add_variables(coords=z.coords, name="eta")

    zeta_q = _product(zeta, q, "zeta q")
    _complement("6c", y, d2 - times(B2.T, gamma))
    _complement("6d", z, e2 - times(C2.T, gamma) - times(M.T, delta) - zeta_q - times(S, eta))
    _complement("6e", zb, q + times(S, zb) - times(M.T, beta))
    _complement("6f", beta, q + times(M, zb))
    _complement("6g", delta, q + times(M, z))
    model.add_constraints(_product(q, z - zb, "q (z - zb)").sum() == 0, name="6h (zeta)")
    model.add_constraints(_along(eta, times(S, z - zb)) == 0, name="6h (eta)")
    _complement("6i", gamma, _slack(form.middle, x, y, z))
    return model


@v1_semantics()
def strong_duality(form: StandardForm) -> ComplementarityModel:
    """The strong-duality reformulation (11), all of whose points solve the lower levels."""
    model, x, y, z = _top_level(form, "11b")
    B2, C2, d2, e2 = form.middle.B, form.middle.C, _at(form.d2, x), _at(form.e2, x)
    F, S, e, C, a = form.F, form.F + form.F.T, _at(form.e, x), form.bottom.C, _at(form.a, x)

    p, pb = (_vector(model, name, form.bottom.block, "p") for name in ("p", "pb"))
    gamma = _vector(model, "gamma", form.middle.block, "gamma")
    zb, eps = _vector(model, "zb", form.z, "z"), model.add_variables(lower=0, name="eps")

    gap = _product(z, times(S / 2, z) + e, "z (F z + e)").sum() - _product(a, p, "a p").sum()
    slope = _product(eps, times(S, z) + e, "eps (S z + e)")
    _complement("11c", y, d2 - times(B2.T, gamma))
    _complement("11d", gamma, _slack(form.middle, x, y, z))
    _complement("11e", z, e2 - times(C2.T, gamma) - times(C.T, pb) - times(F.T, zb) + slope)
    _complement("11f", p, times(C, zb) - _product(eps, a, "eps a"))
    _complement("11g", zb, times(F, z) + e - times(C.T, p))
    _complement("11h", pb, times(C, z) - a)
    model.add_complementarity(eps, -gap, "11i")
    return model


REFORMULATIONS = {"lcp": lcp, "strong-duality": strong_duality}


def decision_columns(model: ComplementarityModel, form: StandardForm) -> NDArray:
    """Where (x, y, z, p) stand among the model's columns."""
    names = [name for name in ("x", "x (integer)", "y", "z", "p") if name in model.variables]
    columns = model.variables.label_index.label_to_pos[labels_of(model[name] for name in names)]
    order = np.argsort(form.integer[: len(form.lower)], stable=True)
    columns[order] = columns[: len(order)].copy()
    return columns


def times(matrix: NDArray, vector: Term) -> LinearExpression:
    """``matrix @ vector``, along the dimension "entry"."""
    coefficients, constant = _read(vector)
    return _write(vector, sparse.csr_array(matrix) @ coefficients, matrix @ constant)


def _top_level(
    form: StandardForm, name: str
) -> tuple[ComplementarityModel, LinearExpression, Variable, Variable]:
    """Start a model with the variables x, y and z, the objective (3a) and the rows (3b)."""
    model, integer = ComplementarityModel(), form.integer[: len(form.lower)]
    for label, whole in (("x", False), ("x (integer)", True)):  # linopy cannot mix the two kinds
        if (own := integer == whole).any():
            along = pd.Index(form.x.names[own], name=f"{label} entry")
            model.add_variables(form.lower[own], form.upper[own], [along], label, integer=whole)
    y, z = _vector(model, "y", form.y, "y"), _vector(model, "z", form.z, "z")
    unit = np.eye(len(form.c1))
    v = _write(z, sparse.csr_array(unit[decision_columns(model, form)]), 0)
    x = times(unit[: len(form.lower)], v)

    curvature = _product(v, times(form.Q1 / 2, v), "v Q1 v")
    model.add_objective(times(form.c1[None], v).sum() + curvature.sum())
    i, j, weights = form.products
    products = _product(times(unit[i], v), times(unit[j], v), "v v")
    if len(form.top.a):
        signs = xr.DataArray(
            np.where(form.top.block.free, "=", ">="), [_index(form.top.block, name)]
        )
        slack = _slack(form.top, x, y, z) + times(weights, products)
        model.add_constraints(_along(signs, slack), signs, 0, name=name)
    return model, x, y, z


def _index(entries: Entries, name: str) -> pd.Index:
    return pd.Index(entries.names, name=f"{name} entry")


def _vector(model: ComplementarityModel, name: str, entries: Entries, like: str) -> Variable:
    lower = np.where(entries.free, -np.inf, 0)
    return model.add_variables(lower, coords=[_index(entries, like)], name=name)


def _at(affine: Affine, x: Term) -> LinearExpression:
    return times(affine.slope, x) + affine.constant


def _slack(rows: Rows, x: Term, y: Term, z: Term) -> LinearExpression:
    return times(rows.A, x) + times(rows.B, y) + times(rows.C, z) - rows.a


def _complement(name: str, variable: Variable, vector: LinearExpression) -> None:
    """Require ``0 <= variable ⊥ vector >= 0``, or ``vector = 0`` where the variable is free."""
    model, free, vector = variable.model, variable.lower < 0, _along(variable, vector)
    assert isinstance(model, ComplementarityModel)
    if not free.all():
        model.add_complementarity(variable, vector, name, mask=~free)
    if free.any():
        model.add_constraints(vector == 0, name=f"{name} (free)", mask=free)


def _product(a: Term, b: Term, name: str) -> LinearExpression:
    """``a * b``, entry by entry, multiplied out: a variable stands for each product of two."""
    (B, b0), model = _read(b), b.model
    assert isinstance(model, ComplementarityModel)
    A, a0 = _read(a if a.coord_dims else times(np.ones((len(b0), 1)), a))
    linear = _write(b, sparse.csr_array(A * b0[:, None] + B * a0[:, None]), a0 * b0)
    left, right = sparse.find(A), sparse.find(B)
    k, m = np.nonzero(left[0][:, None] == right[0])
    if not len(k):
        return linear
    factors = np.sort([left[1][k], right[1][m]], axis=0)
    factors, column = np.unique(factors, axis=1, return_inverse=True)
    weights = sparse.csr_array(
        (left[2][k] * right[2][m], (left[0][k], column)), (len(b0), len(factors.T))
    )
    unit = sparse.eye_array(A.shape[1], format="csr")
    first, second = (_write(b, unit[labels], 0).rename(entry=f"{name} entry") for labels in factors)
    return linear + times(weights, model.add_product(first, second, name))


def _along(like: Variable | xr.DataArray, vector: LinearExpression) -> LinearExpression:
    """The vector with the labels of `like`."""
    return vector.rename(entry=like.dims[0]).assign_coords(like.coords)


def _read(vector: Term) -> tuple[sparse.csr_array, NDArray]:
    linear = vector.to_linexpr() if isinstance(vector, Variable) else vector
    width = vector.model.variables.label_index.vlabels.max() + 1
    return read_linear(linear, xr.zeros_like(linear.const), width, ""), linear.const.values.ravel()


def _write(beside: Term, matrix: sparse.csr_array, constant: NDArray | float) -> LinearExpression:
    entries = np.arange(matrix.shape[0])
    return write_linear(beside.model, matrix, xr.DataArray(entries, {"entry": entries}), constant)
