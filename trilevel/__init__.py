"""Exact carbon taxes for Cournot power markets, and trilevel problems in general.

The names in `__all__` and in `plot.__all__` are the public interface. Other modules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trilevel.about import VERSION as __version__
from trilevel.api import equilibrium, frontier, market_model, nash, solve
from trilevel.calibration import calibrate
from trilevel.case import CaseError, combine, random_case
from trilevel.io.load import load_case
from trilevel.io.pypsa import from_pypsa
from trilevel.io.save import save_case, to_tables
from trilevel.io.stored import load_result, save_result
from trilevel.market.accounts import accounts
from trilevel.market.instruments import Subsidy, Tax

if TYPE_CHECKING:
    from trilevel import plot
    from trilevel.problem import ComplementarityModel, Problem, dual

__all__ = [
    "CaseError",
    "ComplementarityModel",
    "Problem",
    "Subsidy",
    "Tax",
    "__version__",
    "accounts",
    "calibrate",
    "combine",
    "dual",
    "equilibrium",
    "from_pypsa",
    "frontier",
    "load_case",
    "load_result",
    "market_model",
    "nash",
    "plot",
    "random_case",
    "save_case",
    "save_result",
    "solve",
    "to_tables",
]


def __getattr__(name: str) -> Any:
    """Load matplotlib and linopy only when they are used: each takes longer than a solve."""
    if name == "plot":
        return import_module("trilevel.plot")
    if name in ("ComplementarityModel", "Problem", "dual"):
        return getattr(import_module("trilevel.problem"), name)
    raise AttributeError(f"module 'trilevel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
