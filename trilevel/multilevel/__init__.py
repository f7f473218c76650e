"""Any bilevel or trilevel problem, written in linopy's terms and solved exactly."""

from trilevel.multilevel.complementarity import ComplementarityModel
from trilevel.multilevel.dorn import dual
from trilevel.multilevel.problem import Problem

__all__ = ["ComplementarityModel", "Problem", "dual"]
