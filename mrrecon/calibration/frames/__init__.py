"""Make a calibration region from the frames of a series.

`references.py` is the way in. For interleaved frames it calls `completion.py`, which fits them by
`joint_fit.py`, and judges the result by `ghosts.py`.
"""
