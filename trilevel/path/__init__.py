"""The default method: the pivoting kernel, the tax path, and the choice of a tax on it."""
