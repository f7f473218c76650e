"""The economics: the equilibrium as a linopy QP and as an LCP, its prices and its accounts."""
