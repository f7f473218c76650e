"""Cases from PyPSA networks. PyPSA itself is imported only when a network is opened."""

from trilevel.case.pypsa.convert import from_pypsa
from trilevel.case.pypsa.ledger import KINDS
from trilevel.case.pypsa.network import is_pypsa
from trilevel.case.pypsa.owners import read_owners

__all__ = ["KINDS", "from_pypsa", "is_pypsa", "read_owners"]
