"""Fit the firms' conduct to an observed price."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import xarray as xr

from trilevel.api import equilibrium
from trilevel.arguments import check_choice, check_number
from trilevel.case import check_case, with_defaults
from trilevel.market.accounts import step_weight
from trilevel.market.instruments import Instrument
from trilevel.market.parameters import Extension


def calibrate(
    case: xr.Dataset,
    price: float,
    tax: float | Mapping[str, float] = 0,
    market: str = "poolco",
    *,
    instruments: Sequence[Instrument] | None = None,
    operator: str = "rent",
    extend: Extension | None = None,
) -> xr.Dataset:
    """Scale the conduct of all firms by one factor, so that the market gives an observed price.

    A price taker stays one, and no conduct goes above 1. Where several factors fit, you get one.

    Parameters
    ----------
    price
        €/MWh: the mean over all nodes and times, weighted by consumption.
    market
        ``"poolco"`` or ``"bilateral"``.
    case, tax, instruments, operator, extend
        As for `equilibrium`: those under which the price was observed.

    Returns
    -------
    xarray.Dataset
        A copy of the case, with the fitted ``conduct``.

    Raises
    ------
    ValueError
        If no factor gives that price. The message names the range that is in reach.

    Examples
    --------
    >>> import trilevel
    >>> fitted = trilevel.calibrate(trilevel.load_case("nordic"), price=45)
    >>> round(fitted["conduct"].sel(firm="Norway").item(), 4)
    0.7515
    """
    from scipy.optimize import brentq

    check_choice("market", market, ("poolco", "bilateral"))
    price = check_number("price", price)
    case = with_defaults(check_case(case))
    if not (largest := case["conduct"].max().item()):
        raise ValueError("Every firm's conduct is 0, so no factor moves it. Give some a conduct.")

    def scaled(highest: float) -> xr.Dataset:
        return case.assign(conduct=case["conduct"].copy(data=case["conduct"] / largest * highest))

    @cache
    def excess(highest: float) -> float:
        result = equilibrium(
            scaled(highest),
            tax,
            market=market,
            instruments=instruments,
            operator=operator,
            extend=extend,
        )
        if "tax" in result.dims:
            raise ValueError("tax is a list. Give the one tax under which the price was observed.")
        if result.attrs["status"] != "optimal":
            raise ValueError(f"The market has no price to fit. {result.attrs['reason']}")
        bought = result["consumption"] * step_weight(result)
        if not bought.sum() > 0:
            raise ValueError("Nobody buys, so there is no mean price. Lower the tax or the costs.")
        miss = ((result["price"] * bought).sum() / bought.sum()).item() - price
        return miss if abs(miss) > 1e-7 * max(price, 1) else 0.0

    # With contracts or projects the price need not rise with conduct, so look between the ends too.
    tried = np.linspace(0, 1, 9).tolist()
    for low, high in [(0.0, 1.0), *pairwise(tried)]:
        if excess(low) * excess(high) <= 0:
            found = brentq(excess, low, high, xtol=1e-10)
            if abs(excess(found)) <= 1e-5 * max(price, 1):
                return scaled(found)
    lowest, highest = (price + pick(map(excess, tried)) for pick in (min, max))
    why = ", but jump past it" if lowest < price < highest else ""
    raise ValueError(
        f"No conduct gives a mean price of {price:g} €/MWh. Those from 0 to 1 give {lowest:.2f} to "
        f"{highest:.2f}{why}. Ask for another price, or change the costs, demand or contracts."
    )
