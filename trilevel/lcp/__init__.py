"""Linear complementarity problems along a parameter. Nothing here knows of electricity."""
