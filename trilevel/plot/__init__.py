"""Figures, drawn from results alone.

Each function returns a matplotlib ``Figure`` that pyplot does not hold. End a notebook cell with it
to show it, or call its ``savefig``.
"""

from trilevel.plot.accounts import compare
from trilevel.plot.interactive import explorer
from trilevel.plot.maps import flows
from trilevel.plot.sources import dispatch, portfolio
from trilevel.plot.tradeoff import frontier

__all__ = ["compare", "dispatch", "explorer", "flows", "frontier", "portfolio"]
