"""Open files of named arrays, such as HDF5, MATLAB or .npy, without knowing what the arrays mean.

archive.py tells the formats apart. The module of each format gives a file's arrays by their names, as lazy
arrays that are read a part at a time. A file of a single array gives it the empty name.
"""
