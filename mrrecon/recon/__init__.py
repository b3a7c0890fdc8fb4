"""Reconstruct k-space. run.py has the steps for one scan, and slices.py those for one slice."""
