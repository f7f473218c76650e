"""Solve the linopy QP with HiGHS, and read its prices."""

import numpy as np
import xarray as xr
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
    highs = model.to_highspy()
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus())
    if status != "Optimal":
        raise ArithmeticError(
            f"HiGHS stopped on day {day['day'].item()} with the status '{status}'. "
            "Use the default method, 'path'."
        )

    def spread(labels: xr.DataArray, order: np.ndarray, values: list[float]) -> xr.DataArray:
        by_label = np.zeros(max(order.max(), int(labels.max())) + 2)  # a masked label is −1
        by_label[order] = values
        return labels.copy(data=by_label[labels.values])

    answer, matrices = highs.getSolution(), model.matrices
    solution = xr.Dataset()
    for name in set(QUANTITIES) & set(model.variables):
        solution[name] = spread(model.variables[name].labels, matrices.vlabels, answer.col_value)
    for name, rows in PRICES.items():
        if rows[0] in model.constraints:
            labels = (model.constraints[row].labels for row in rows)
            solution[name] = sum(spread(x, matrices.clabels, answer.row_dual) for x in labels)
    return solution
