"""All reading and writing of cases and results."""
