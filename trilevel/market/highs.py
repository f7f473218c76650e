"""Solve the linopy QP with HiGHS, and read its prices."""

from typing import Any

import highspy
import numpy as np
import xarray as xr
from scipy.sparse import triu
from tqdm import tqdm

from trilevel.market.arrays import Scale
from trilevel.market.qp import build_qp

OPTIONS = {
    "output_flag": False,
    "qp_regularization_value": 0.0,  # the default shifts prices in their fourth decimal
    "time_limit": 300.0,
}
QUANTITIES = ("production", "consumption", "sales", "link_flow")
PRICES = {
    "wheeling_fee": ["clearing"],
    "line_price": ["forward_limit", "reverse_limit"],
    "ramp_price": ["rise_limit", "fall_limit"],
    "budget_price": ["budget"],
}
"""Each price is the sum of the multipliers of these constraints."""


def solve_qp(case: xr.Dataset, tax: float, market: str, scale: Scale) -> xr.Dataset:
    """The equilibrium's quantities and prices.

    Days are independent, and HiGHS slows sharply past a few thousand variables, so each is solved
    alone. Its tolerances are absolute, so the case is first brought to a standard size.
    """
    power, price = scale.power / 1000, scale.price / 100
    units = {"intercept": price, "cost": price, "slope": price / power}
    units |= {
        str(name): power for name in case if "capacity" in str(name) and "factor" not in str(name)
    }
    standard = case.assign({name: case[name] / unit for name, unit in units.items()})

    days = tqdm(
        range(case.sizes["day"]), "Solving", unit=" days", delay=3, leave=False, disable=None
    )
    solution = xr.concat([_solve(standard.isel(day=[d]), tax / price, market) for d in days], "day")
    return solution.map(lambda x: x * (price if x.name in PRICES else power))


def _solve(day: xr.Dataset, tax: float, market: str) -> xr.Dataset:
    model = build_qp(day, tax, market)
    matrices = model.matrices
    highs = _load(matrices)
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    if status != "Optimal":
        raise ArithmeticError(
            f"HiGHS stopped on day {day['day'].item()} with the status '{status}'. "
            "Use the default method, 'path'."
        )

    def spread(labels: xr.DataArray, order: np.ndarray, values: list[float]) -> xr.DataArray:
        by_label = np.zeros(max(order.max(), labels.values.max(initial=0)) + 2)  # masked is −1
        by_label[order] = values
        return labels.copy(data=by_label[labels.values])

    answer = highs.getSolution()
    solution: dict[str, Any] = {}
    for name in set(QUANTITIES) & set(model.variables):
        solution[name] = spread(model.variables[name].labels, matrices.vlabels, answer.col_value)
    for name, rows in PRICES.items():
        if rows[0] in model.constraints:
            labels = (model.constraints[row].labels for row in rows)
            solution[name] = sum(spread(x, matrices.clabels, answer.row_dual) for x in labels)
    return xr.Dataset(solution)


def _load(qp: Any) -> highspy.Highs:
    """Hand linopy's matrices over. Its own `to_highspy` prints a banner that no option stops."""
    highs = highspy.Highs()
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    A, Q, n = qp.A.tocsr(), triu(qp.Q, format="csr"), len(qp.vlabels)
    lower, upper = np.where(qp.sense == "<", -np.inf, qp.b), np.where(qp.sense == ">", np.inf, qp.b)
    highs.addVars(n, qp.lb, qp.ub)
    highs.addRows(len(lower), lower, upper, A.nnz, A.indptr, A.indices, A.data)
    highs.changeColsCost(n, np.arange(n), qp.c)
    highs.passHessian(n, Q.nnz, int(highspy.HessianFormat.kTriangular), Q.indptr, Q.indices, Q.data)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs
