"""Trajectories and 3D encodings, which raw files and files of arrays have in common."""
