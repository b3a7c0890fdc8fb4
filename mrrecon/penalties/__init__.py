"""Edge-preserving penalties and their compiled kernels."""
