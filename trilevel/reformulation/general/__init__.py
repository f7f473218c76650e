"""Any weak trilevel problem, written in linopy's terms and solved as a single level."""

from trilevel.reformulation.general.dorn import dual
from trilevel.reformulation.general.problem import Problem

__all__ = ["Problem", "dual"]
