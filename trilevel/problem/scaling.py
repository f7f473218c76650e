"""Units in which a problem's numbers are near 1, whatever units it was stated in.

Solvers' tolerances are absolute, so they overlook what is tiny and stumble over what is huge.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from trilevel.problem.form import Affine, Products, Rows, StandardForm

LIMIT = 4
"""The size that limits are brought to: above 1, where tolerances turn relative."""
LOOSE = 0.02
"""The weight of a larger limit. A loose limit does no harm, but one that is made tiny is lost."""
COST = 0.25
"""The weight of an objective's coefficient, which says less about a variable's size than a row."""
TOKEN = 0.001
"""The weight of a limit that looks like a stand-in for zero."""


class Units(NamedTuple):
    """What 1 in the scaled problem stands for."""

    variables: NDArray
    top: float
    middle: float
    prices: NDArray
    """Of the middle level's rows, then the bottom level's."""


def scaled(form: StandardForm, group: NDArray) -> tuple[StandardForm, Units]:
    """Give each variable, row and objective a unit, as a power of two so that dividing is exact.

    `group` says which z share the unit of their objective. The logarithms of the units are fitted
    to those of the problem's numbers, as by Curtis and Reid, but with absolute deviations, so that
    one stray number counts for little. A change of the user's units only shifts the fit.
    """
    # Each unit has a number. Integers and constants have the number 0, whose unit is 1.
    sizes = [1, len(form.c1), 2, group.max() + 1]
    sizes += [len(rows.a) for rows in (form.top, form.middle, form.bottom)]
    _, v, (top, middle), groups, *rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    v[np.flatnonzero(form.integer)] = 0
    numbering = (v, top, middle, groups[group], rows)

    entries = []

    def collect(values: NDArray, weight: Any, *numbers: Any) -> NDArray:
        table = np.broadcast_arrays(values, weight, *numbers, 0, 0)[:5]
        known = np.isfinite(values) & (values != 0)
        entries.append([column[known] for column in table])
        return values

    def rescale(values: NDArray, _: Any, own: Any, first: Any = 0, second: Any = 0) -> NDArray:
        return values * unit[first] * unit[second] / unit[own]

    _map(collect, form, *numbering)
    unit = 2 ** _fit(sum(sizes), *map(np.concatenate, zip(*entries, strict=True))).round()
    owner = ((form.bottom.C != 0) * unit[groups[group]]).max(axis=1)
    prices = np.r_[unit[middle] / unit[rows[1]], owner / unit[rows[2]]]
    return _map(rescale, form, *numbering), Units(unit[v], unit[top], unit[middle], prices)


def _map(
    f: Callable, form: StandardForm, v: NDArray, top: int, middle: int, bottom: NDArray, rows: list
) -> StandardForm:
    """Apply f(values, weight, own unit, units of the variables they multiply) to all numbers."""
    x, y, z = form.split(v)

    def on_rows(old: Rows, own: NDArray) -> Rows:
        largest = np.abs(np.c_[old.A, old.B, old.C]).max(axis=1)
        A, B, C = (f(m, 1, own[:, None], k) for m, k in ((old.A, x), (old.B, y), (old.C, z)))
        return Rows(old.block, A, B, C, f(old.a, _weight(old.a, largest), own))

    def on_costs(old: Affine, own: Any, of: NDArray) -> Affine:
        return Affine(
            f(old.constant, COST, own, of), f(old.slope, COST, np.c_[own], of[:, None], x)
        )

    left, right, weights = form.products
    return replace(
        form,
        lower=f(form.lower, _weight(form.lower), x),
        upper=f(form.upper, _weight(-form.upper), x),
        c1=f(form.c1, COST, top, v),
        Q1=f(form.Q1, COST, top, v[:, None], v),
        top=on_rows(form.top, rows[0]),
        products=Products(left, right, f(weights, 1, rows[0][:, None], v[left], v[right])),
        d2=on_costs(form.d2, middle, y),
        e2=on_costs(form.e2, middle, z),
        middle=on_rows(form.middle, rows[1]),
        F=f(form.F, COST, bottom[:, None], z[:, None], z),
        N=f(form.N, COST, bottom[:, None], z[:, None], y),
        e=on_costs(form.e, bottom, z),
        bottom=on_rows(form.bottom, rows[2]),
    )


def _weight(a: NDArray, coefficient: NDArray | float = 1) -> NDArray:
    """For ``coefficient * v >= a``. A tiny a is often round-off, or a way to write ``v > 0``."""
    return np.where((-1e-8 * coefficient < a) & (a < 1e-4 * coefficient), TOKEN, 1)


def _fit(n: int, values: NDArray, weight: NDArray, *numbers: NDArray) -> NDArray:
    """The units' binary logarithms, by least squares that is reweighted until it settles."""
    limit = numbers[1] + numbers[2] == 0
    m, logs = len(values), np.log2(np.abs(values) / np.where(limit, LIMIT, 1))
    places = (np.tile(np.arange(m), 3), np.concatenate(numbers))
    A = sparse.csr_array((np.repeat([1.0, -1, -1], m), places), (m, n))[:, 1:]
    weights, size, ridge = np.ones(m), np.full(m, np.inf), 1e-10 * sparse.eye_array(n - 1)
    for _ in range(25):
        weighted = A.T * weights
        fit = spsolve((weighted @ A + ridge).tocsc(), weighted @ logs)
        before, size = size, logs - A @ fit
        if np.allclose(before, size, 0, 0.1):
            break
        weights = weight * np.where(limit & (size > 0), LOOSE, 1) / np.maximum(1, np.abs(size))
    return np.r_[0, fit]
