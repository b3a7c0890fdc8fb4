"""Measurements of speed and image quality. Run them from the top of the checkout, with python -m."""

import os

from mrrecon.cli import THREAD_POOLS

# As the command does, before NumPy loads.
os.environ.update(dict.fromkeys(THREAD_POOLS, "1"))
