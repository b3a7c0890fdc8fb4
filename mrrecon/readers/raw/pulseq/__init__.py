"""Describe the readouts of a Siemens or ISMRMRD file by the Pulseq sequence that acquired them.

Layton et al., "Pulseq: a rapid and hardware-independent pulse sequence prototyping framework". A sequence is
a list of blocks, each with at most one RF pulse, one gradient on each axis and one opening of the ADC.
`sequence.with_sequence` is the way in, and `beside.py` finds the file.

What the sequence does:
    seq_file.py    the tables of a .seq file, versions 1.2 to 1.5
    gradients.py   waveforms and their areas
    pulses.py      the use, flip angle and bandwidth of each RF pulse
    extensions.py  labels and rotations
    playout.py     the time, slice and k-space path of each ADC

What that means for the scan:
    pairing.py     which readouts belong to which ADC, and whether the two files belong together
    acquisitions.py  image, calibration, noise or navigator
    frame.py       the read, phase and slice axes; orientation.py says where they point in the patient
    layout.py      the encoding spaces, which the next three fill in
    lattice.py     evenly spaced values of k
    lines.py       Cartesian and echo-planar lines
    shots.py       spokes and spirals
    counters.py    echoes, repetitions and averages
    samples.py     the samples, joined and turned as the new table has them
    timing.py      TR, TE and the like
"""
