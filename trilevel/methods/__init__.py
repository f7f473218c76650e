"""The ways to solve a market: the path, the search, plans, the MPEC and the paper's models."""
