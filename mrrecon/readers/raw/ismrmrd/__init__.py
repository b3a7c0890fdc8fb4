"""ISMRMRD version 1 in HDF5."""
