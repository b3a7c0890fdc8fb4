"""Simulated objects, masks and scans, whose true image is known."""
