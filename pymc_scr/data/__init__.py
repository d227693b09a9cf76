"""Surveys and state spaces: validated, immutable, and free of numba and PyMC."""
