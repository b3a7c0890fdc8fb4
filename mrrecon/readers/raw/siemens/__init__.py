"""Read the raw data of Siemens scanners, the `.dat` or twix files of the software versions VB to XA.

`reader.py` is the way in. `measurements.py` finds the measurements in a file, `header.py` looks values up in
the text of one, and `index.py` lists its readouts. The other modules translate those into `Readouts`.
"""
