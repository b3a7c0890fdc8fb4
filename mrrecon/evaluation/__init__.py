"""Simulate scans whose true image is known, score images against a reference, and draw reports."""
