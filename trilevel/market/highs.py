"""Solve the linopy QP with HiGHS, and read its prices."""

from typing import Any

import highspy
import linopy
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import triu
from tqdm import tqdm

from trilevel.market.arrays import Scale
from trilevel.market.qp import build_qp

OPTIONS = {"output_flag": False, "time_limit": 300.0}
REGULARISATIONS = (0.0, 1e-9, 1e-11, 1e-7)
"""Tried in turn. Any shifts the prices, but HiGHS may cycle on a tie, or call it non-convex."""
CAPACITIES = (
    "capacity",
    "line_capacity",
    "line_capacity_reverse",
    "link_capacity",
    "link_capacity_reverse",
)
QUANTITIES = ("production", "consumption", "sales", "link_flow")
PRICES = {
    "wheeling_fee": ["clearing"],
    "line_price": ["forward_limit", "reverse_limit"],
    "ramp_price": ["rise_limit", "fall_limit"],
    "budget_price": ["budget"],
}
"""Each price is the sum of the multipliers of these constraints."""


def solve_qp(case: xr.Dataset, tax: float, market: str, scale: Scale) -> xr.Dataset:
    """The equilibrium's quantities and prices."""
    # HiGHS's tolerances are absolute, so the case is first brought to a standard size.
    power, price = scale.power / 1000, scale.price / 100
    units = {"intercept": price, "cost": price, "slope": price / power}
    units |= {name: power for name in CAPACITIES if name in case}
    standard = case.assign({name: case[name] / unit for name, unit in units.items()})

    model = build_qp(standard, tax / price, market)
    primal, dual = _solve_by_day(model, case["day"].values)

    def read(values: NDArray, labels: xr.DataArray) -> xr.DataArray:
        return labels.copy(data=values[labels.values])

    solution: dict[str, Any] = {}
    for name in set(QUANTITIES) & set(model.variables):
        solution[name] = power * read(primal, model.variables[name].labels)
    for name, rows in PRICES.items():
        if rows[0] in model.constraints:
            solution[name] = price * sum(read(dual, model.constraints[row].labels) for row in rows)
    return xr.Dataset(solution)


def _solve_by_day(model: linopy.Model, days: NDArray) -> tuple[NDArray, NDArray]:
    """Values and multipliers by label. Days share nothing, and HiGHS slows sharply with size."""
    qp = model.matrices
    column_day, row_day = _day_by_label(model.variables), _day_by_label(model.constraints)
    primal, dual = np.zeros(len(column_day)), np.zeros(len(row_day))
    column_day, row_day = column_day[qp.vlabels], row_day[qp.clabels]
    for index, day in enumerate(tqdm(days, unit=" days", delay=3, leave=False)):
        columns, rows = np.flatnonzero(column_day == index), np.flatnonzero(row_day == index)
        highs = _load(qp, columns, rows)
        if (status := _run(highs)) != "Optimal":
            raise ArithmeticError(
                f"HiGHS stopped on day {day} with the status '{status}'. "
                "Use the default method, 'path'."
            )
        answer = highs.getSolution()
        primal[qp.vlabels[columns]], dual[qp.clabels[rows]] = answer.col_value, answer.row_dual
    return primal, dual


def _run(highs: highspy.Highs) -> str:
    """Solve, and return HiGHS's word for the outcome."""
    highs.setOptionValue("qp_iteration_limit", 100 * (highs.getNumCol() + highs.getNumRow()))
    for regularisation in REGULARISATIONS:
        highs.setOptionValue("qp_regularization_value", regularisation)
        highs.clearSolver()
        highs.run()
        status = highs.modelStatusToString(highs.getModelStatus())
        if status in ("Optimal", "Time limit reached"):
            break
    return status


def _day_by_label(parts: Any) -> NDArray:
    """The day of each variable or constraint, with a spare last entry for the masked label, −1."""
    labels = [parts[name].labels.transpose(..., "day").values for name in parts]
    day = np.zeros(max(each.max(initial=0) for each in labels) + 2, int)
    for each in labels:
        day[each] = np.arange(each.shape[-1])
    return day


def _load(qp: Any, columns: Any = slice(None), rows: Any = slice(None)) -> highspy.Highs:
    """Hand over part of linopy's matrices. Its `to_highspy` prints a banner that nothing stops."""
    highs = highspy.Highs()
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    A, Q = qp.A[rows][:, columns].tocsr(), triu(qp.Q[:, columns][columns], format="csr")
    sense, limit, (m, n) = qp.sense[rows], qp.b[rows], A.shape
    lower, upper = np.where(sense == "<", -np.inf, limit), np.where(sense == ">", np.inf, limit)
    highs.addVars(n, qp.lb[columns], qp.ub[columns])
    highs.addRows(m, lower, upper, A.nnz, A.indptr, A.indices, A.data)
    highs.changeColsCost(n, np.arange(n), qp.c[columns])
    highs.passHessian(n, Q.nnz, int(highspy.HessianFormat.kTriangular), Q.indptr, Q.indices, Q.data)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs
