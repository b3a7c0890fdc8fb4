"""Describe the readouts of a Siemens or ISMRMRD file by the Pulseq sequence that acquired them.

Layton et al., "Pulseq: a rapid and hardware-independent pulse sequence prototyping framework". A sequence is
a list of blocks, each with at most one RF pulse, one gradient on each axis and one opening of the ADC.
`sequence.with_sequence` is the way in.

What the sequence does:
    seq_file.py    the tables of a .seq file, versions 1.2 to 1.5
    gradients.py   waveforms and their areas
    pulses.py      the use, flip angle and bandwidth of each RF pulse
    extensions.py  labels and rotations
    playout.py     the time, slice and k-space path of each ADC

What that means for the scan:
    pairing.py     which readouts belong to which ADC, and whether the two files belong together
    frame.py       the read, phase and slice axes, and where they point in the patient
    lattice.py     evenly spaced values of k
    lines.py       Cartesian and echo-planar lines
    shots.py       spokes and spirals
    counters.py    echoes, repetitions and averages
    timing.py      TR, TE and the like
"""
