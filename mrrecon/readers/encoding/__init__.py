"""Trajectories and 3D encodings, which raw data and k-space arrays have in common."""
