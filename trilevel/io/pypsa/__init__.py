"""Cases from PyPSA networks. PyPSA itself is imported only when a network is opened."""

from trilevel.io.pypsa.convert import from_pypsa
from trilevel.io.pypsa.import_report import KINDS
from trilevel.io.pypsa.opening import is_pypsa
from trilevel.io.pypsa.owners import read_owners

__all__ = ["KINDS", "from_pypsa", "is_pypsa", "read_owners"]
