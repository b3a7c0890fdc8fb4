"""Align the phases of a slice's averages. `alignment.py` is the way in, and calls `phase_fit.py`."""
