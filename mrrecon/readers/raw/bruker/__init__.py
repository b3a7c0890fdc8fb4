"""Read a scan of Bruker's ParaVision 5, 6, 7 or 360 as a table of readouts.

reader.py      joins the parts below
header.py      the parameters in `acqp` and `method`
kinds.py       Cartesian, EPI, radial or spiral, and the kinds that are refused
loops.py       the line, slice, echo and repetition of each readout
samples.py     where each readout lies in `fid` or `rawdata.job0`
sampling.py    where each readout lies in k-space
encoding.py    matrices, fields of view, and the place of the echo
geometry.py    where each slice lies in the subject
epi.py         the echo train of EPI
trajectory.py  the file `traj`
sequence.py    TR, TE and the like
study.py       which folders of a study belong in a batch

ParaVision calls one opening of the ADC a scan. Here that is a block, and a scan is the whole folder.
"""
