"""Write an output's NIfTI image, log and sidecar, and decide which files may be replaced."""
