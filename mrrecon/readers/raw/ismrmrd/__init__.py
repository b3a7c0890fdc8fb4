"""Read ISMRMRD version 1.

`hdf5.py` and `stream.py` index the two kinds of file. `header.py` translates the XML header into the
protocol, and `acquisitions.py` translates the headers of the readouts into the table.
"""
