"""Turn the readouts of an echo-planar (EPI) scan into ordinary Cartesian lines.

EPI reads many lines after one excitation, every second one backwards, and often while the gradient is still
ramping. Any mismatch between the two directions gives a *Nyquist ghost*: a copy of the object, half a field
of view away along the phase axis. A *shot*, or echo train, is the lines of one excitation.

    lines.py        presents the table with its EPI rows regridded and corrected; start here
    images.py       reads those rows image by image, and keeps the correction of each
    regridding.py   from the samples of a readout to evenly spaced k
    shots.py        which shot a line belongs to, and which phase-correction lines serve it
    ghost.py        decides on the correction of one image, by way of the next three
    navigators.py   the errors that the phase-correction lines show
    low_rank.py     the errors that the image's own lines show
    ghost_level.py  how strong a ghost remains
    distortion.py   the phase-encoding direction and the readout time, for the sidecar
"""
