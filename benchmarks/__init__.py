"""Measurements of speed and image quality. Run them from the top of the checkout, with python -m."""

import os

from mrrecon.cli.process import THREAD_POOLS

# Give each library one thread, as the command does. This must come before NumPy is imported.
os.environ.update(dict.fromkeys(THREAD_POOLS, "1"))
