"""Factor a sparse matrix that may be singular."""

from typing import Any

from scipy.sparse.linalg import SuperLU, spilu


def complete_lu(matrix: Any, **options: Any) -> SuperLU:
    """SuperLU's incomplete LU, with nothing dropped. A singular matrix raises a `RuntimeError`.

    On such a matrix `splu` can crash Python.
    """
    return spilu(matrix.tocsc(), drop_tol=0, drop_rule="basic", diag_pivot_thresh=1, **options)
