"""Any weak trilevel problem, written in linopy's terms and solved as a single level."""

from trilevel.multilevel.complementarity import ComplementarityModel
from trilevel.multilevel.dorn import dual
from trilevel.multilevel.problem import Problem

__all__ = ["ComplementarityModel", "Problem", "dual"]
