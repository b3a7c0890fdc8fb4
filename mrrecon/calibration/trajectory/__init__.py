"""Calibrate a non-Cartesian slice: its gradient delays, the phases of its shots, and its coil maps.

`noncartesian.py` is the way in. `radial_delays.py` finds the large delays of radial `spokes.py`, by a search
of their `crossings.py` and a fit of their `consistency.py`. `nonlinear_inversion.py` then fits coil images,
phases and small delays on any trajectory.
"""
