"""Describe the readouts of a Siemens or ISMRMRD file by the Pulseq sequence that acquired them.

A sequence is a list of blocks, each with at most one RF pulse, one gradient on each axis and one opening of
the ADC. `beside.py` finds its file, and `sequence.with_sequence` is the way in.

What the sequence does:
    seq_file.py      the tables of a .seq file, versions 1.2 to 1.5
    gradients.py     waveforms and their areas
    pulses.py        the use, flip angle and slice of each RF pulse
    extensions.py    labels and rotations
    playout.py       the time and the k-space path of each ADC

What that means for the scan, in the order in which `sequence.py` asks:
    pairing.py       which readouts belong to which ADC, and whether the two files belong together
    acquisitions.py  image, calibration, noise or navigator
    frame.py         the read, phase and slice axes, and the slices
    lines.py         Cartesian and echo-planar lines, by way of lattice.py and layout.py
    shots.py         spokes and spirals
    counters.py      echoes, repetitions and averages
    orientation.py   where the axes point in the patient
    samples.py       the samples, joined and turned as the new table has them
    timing.py        TR, TE and the like
"""
