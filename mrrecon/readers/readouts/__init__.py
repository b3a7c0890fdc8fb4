"""Turn a table of readouts into scans: sort them, place them in k-space, and find the geometry."""
