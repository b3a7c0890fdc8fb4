"""The whitening of coils, the noise level of k-space, and the check of a noise scan against the data."""
