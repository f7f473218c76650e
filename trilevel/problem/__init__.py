"""Any bilevel or trilevel problem, written in linopy's terms and solved exactly."""

from trilevel.mip.complementarity import ComplementarityModel
from trilevel.problem.dorn import dual
from trilevel.problem.problem import Problem

__all__ = ["ComplementarityModel", "Problem", "dual"]
