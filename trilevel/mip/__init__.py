"""Complementarity and products of variables on linopy, and the solvers that take them."""
