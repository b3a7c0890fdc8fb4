"""Readers of raw data. Each turns one kind of file into the same table of readouts."""
