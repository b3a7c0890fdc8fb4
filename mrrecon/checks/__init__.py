"""The self-check: does the image explain the data, and if not, why."""
