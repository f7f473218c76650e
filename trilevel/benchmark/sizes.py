"""The paper's Table 1: how large each model is."""

from typing import Any

import pandas as pd

from trilevel.arguments import check_choice
from trilevel.benchmark.design import PAPER_SIZE, PRINTED, VARIANTS, Design
from trilevel.case import random_case
from trilevel.market.instruments import Tax, build_charges
from trilevel.market.parameters import Market, papers_market
from trilevel.policy import Policy


def model_sizes(
    size: tuple[int, ...] = PAPER_SIZE, methods: tuple[str, ...] = PRINTED
) -> pd.DataFrame:
    """Build the POOLCO models of one random instance, and count their parts.

    Slacks, and the variables that stand for products, are not counted. A condition is quadratic
    if it multiplies two variables.

    Parameters
    ----------
    size
        Firms, sources, nodes and days. By default, the paper's base size.
    methods
        Models, as ``trilevel benchmark --methods`` spells them. By default, the two as printed.

    Returns
    -------
    pandas.DataFrame
        A row for each model. The columns are ``variables``, ``linear_sos1``, ``quadratic_sos1``,
        ``linear_equalities`` and ``quadratic_equalities``.
    """
    from trilevel.market.kkt import KKTSystem
    from trilevel.methods.mpec import MPEC
    from trilevel.methods.paper import build

    for name in methods:
        check_choice("A model", name, tuple(name for name in VARIANTS if name != "path"))
    case, policy = random_case(*size), Policy(Design.weight)
    with papers_market():
        market = Market(case, "poolco")

    def model(method: str, tighten: bool) -> Any:
        if method == "mpec":
            return MPEC(KKTSystem(market), build_charges(market, (Tax(),)), policy).model
        return build(case, policy, "poolco", method, tighten)

    counts = {name: model(*VARIANTS[name]).sizes() for name in methods}
    return pd.DataFrame.from_dict(counts, orient="index").rename_axis("method")
