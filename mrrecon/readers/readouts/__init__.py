"""Turn a table of readouts into scans: sort them, place them in k-space, and find the geometry.

Nothing here knows a vendor or a file format. A reader in `readers/raw/` builds a `Readouts`, and
`scans.Measurement` does the rest.

What a reader fills in:
    table.py         a row for each readout, and access to its samples
    protocol.py      matrices, fields of view and limits
    messages.py      the format's own words, for errors and warnings

What becomes of it, in the order in which `scans.py` asks:
    sorting.py       imaging, calibration or neither; which image a readout belongs to
    references.py    separate reference scans, which stay out of the image
    epi/             echo-planar readouts, which become Cartesian lines
    stations.py      positions of the patient table
    units.py         lengths that are not in millimetres
    cartesian.py     Cartesian lines, by way of matrices.py, grid.py, placement.py, centres.py, reversal.py
                     and repeats.py
    noncartesian.py  radial and spiral shots
    stacks.py        slices that share an affine
    coverage.py      images that were cut short
    calibration.py   the k-space from which coil maps are estimated
"""
