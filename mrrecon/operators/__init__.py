"""Models of the acquisition."""
