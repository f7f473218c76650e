"""Exact carbon taxes for Cournot power markets, and weak trilevel problems in general.

The names in `__all__` and in `plot.__all__` are the public interface. Other modules may change.
"""

from trilevel.about import VERSION as __version__
from trilevel.case import CaseError, load_case, random_case
from trilevel.regulator import equilibrium, frontier, solve

__all__ = [
    "CaseError",
    "__version__",
    "equilibrium",
    "frontier",
    "load_case",
    "random_case",
    "solve",
]
