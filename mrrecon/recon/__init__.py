"""Reconstruct k-space. run.py has the steps for a whole scan, and slices.py those for one slice."""
