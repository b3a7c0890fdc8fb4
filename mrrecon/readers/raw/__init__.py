"""Readers of raw data. Each turns one kind of file into the `Readouts` of `readers/readouts/table.py`.

A reader is the only code that knows its format. Sorting, placement and geometry are the same for all.
"""
