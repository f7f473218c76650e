"""Read a linopy model into plain matrices, and refuse what is not a convex QP."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from trilevel.faults import quote


@dataclass(frozen=True)
class Family:
    """A named variable or constraint of the model."""

    place: xr.DataArray
    """Each entry's column or row in the matrices, or −1 if it was left out."""

    @cached_property
    def entries(self) -> tuple[NDArray, dict[str, NDArray]]:
        """The places that are in use, and their positions along each dimension."""
        flat = np.flatnonzero(self.place.values >= 0)
        along = np.unravel_index(flat, self.place.shape) if self.place.ndim else ()
        return self.place.values.ravel()[flat], dict(zip(self.place.dims, along, strict=True))  # type: ignore[arg-type]


class QP(NamedTuple):
    """Minimise ½ x'Q x + c'x, with lower ≤ x ≤ upper, and A x ≥ b or, for some rows, A x = b."""

    Q: Any
    c: NDArray
    lower: NDArray
    upper: NDArray
    A: Any
    b: NDArray
    is_equality: NDArray
    sign: NDArray
    """−1 for a row that the model states with ≤."""
    columns: dict[str, Family]
    rows: dict[str, Family]


def read_matrices(model: linopy.Model) -> QP:
    """Leave out the variables that are fixed at 0, and the rows that cannot bind."""
    _refuse_discrete(model)
    found: Any = model.matrices
    used = ((found.lb != 0) | (found.ub != 0)).nonzero()[0]
    # linopy applies a user's `scaling=` to its matrices. Ours are in the model's own units.
    scaling = sparse.diags_array(found.var_scaling[used])
    lower, upper = (bound[used] / found.var_scaling[used] for bound in (found.lb, found.ub))
    factor = (1 if model.objective.sense == "min" else -1) / model.objective.scaling
    c = factor * scaling @ found.c[used]
    Q = sparse.csr_array((len(used),) * 2)
    if found.Q is not None:
        Q = factor * scaling @ sparse.csr_array(found.Q[:, used])[used] @ scaling

    row_scaling = _row_scaling(model, found.clabels)
    sign = np.where(found.sense == "<", -1.0, 1.0)
    factor = sign / row_scaling
    A = sparse.csr_array(sparse.diags_array(factor) @ found.A[:, used] @ scaling)
    b = factor * found.b
    least = A.maximum(0) @ lower + A.minimum(0) @ upper
    is_void = (np.diff(A.indptr) == 0) & (b == 0)
    rows = (~np.where(found.sense == "=", is_void, least >= b)).nonzero()[0]

    matrices = QP(
        Q=Q.tocsr(),
        c=c,
        lower=lower,
        upper=upper,
        A=A[rows],
        b=b[rows],
        is_equality=found.sense[rows] == "=",
        sign=sign[rows],
        columns=_families(model.variables, found.vlabels[used]),
        rows=_families(model.constraints, found.clabels[rows]),
    )
    gaps = ~np.isfinite(c + abs(Q).sum(0)) | np.isnan(lower) | np.isnan(upper)
    row_gaps = ~np.isfinite(matrices.b + abs(matrices.A).sum(1))
    for families, is_missing in ((matrices.columns, gaps), (matrices.rows, row_gaps)):
        if is_missing.any():
            name = quote(find(families, int(is_missing.argmax()))[0])
            raise ValueError(f"extend: {name} holds a NaN or infinite number. Use .fillna(0).")
    return matrices


def find(families: dict[str, Family], place: int) -> tuple[str, dict[str, Any]]:
    """The name of a column or a row, and its labels."""
    for name, family in families.items():
        places, along = family.entries
        for k in (places == place).nonzero()[0]:
            return name, {dim: family.place.get_index(dim)[at[k]] for dim, at in along.items()}
    raise IndexError(place)


def check_convex(Q: Any, columns: dict[str, Family]) -> None:
    """Refuse a curvature that is not positive semidefinite, and name a variable at fault."""
    diagonal = Q.diagonal()
    at_fault = (diagonal < 0).nonzero()[0]
    coupled = (abs(Q).sum(0) > np.abs(diagonal)).nonzero()[0]
    if len(coupled) and not len(at_fault):  # by Sylvester's law, the pivots have the right signs
        part = Q[coupled][:, coupled]
        part = (part + sparse.diags_array(1e-10 * abs(part).sum(0))).tocsc()
        lu = splu(part, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        at_fault = coupled[lu.U.diagonal()[lu.perm_c] < 0]
    if len(at_fault):
        raise ValueError(
            f"extend: the cost of {quote(find(columns, at_fault[0])[0])} is not convex, so the "
            "market may have no equilibrium, or several. The objective is a cost to minimise: "
            "add squares with a positive sign."
        )


def _refuse_discrete(model: linopy.Model) -> None:
    kinds: dict[str, Any] = {
        "a binary variable": model.binaries,
        "an integer variable": model.integers,
        "a semi-continuous variable": model.semi_continuous,
        "a special ordered set": model.variables.sos,
        "an indicator constraint": [k for k, x in model.constraints.items() if x.is_indicator],
    }
    for kind, names in kinds.items():
        for name in names:
            raise ValueError(
                f"extend: {quote(name)} is {kind}. A market with discrete choices may have no "
                "prices that clear it. Use continuous variables, linear rows and convex costs."
            )


def _row_scaling(model: linopy.Model, rows: NDArray) -> NDArray:
    if model.sparse:  # which is one that no user has edited
        return np.ones(len(rows))
    scaling = np.ones(rows.max(initial=0) + 1)
    for _, each in model.constraints.items():
        is_listed = np.isin(each.labels.values, rows, kind="table")
        scaling[each.labels.values[is_listed]] = each.scaling.values[is_listed]
    return scaling[rows]


def _families(named: Any, kept: NDArray) -> dict[str, Family]:
    labels = {name: each.labels for name, each in named.items()}
    # The spare last entry stands for linopy's masked label, −1.
    place = np.full(max(x.values.max(initial=0) for x in labels.values()) + 2, -1, np.int32)
    place[kept] = np.arange(len(kept))
    return {name: Family(x.copy(deep=False, data=place[x.values])) for name, x in labels.items()}
