"""Measurements of speed and image quality. Run them from the top of the checkout, with python -m."""
