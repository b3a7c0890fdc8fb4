"""Minimisers of the criterion J(x) = ‖Ax − y‖² + R(x). They see arrays only, and no files or settings.

`additive` and `multiplicative` are the two half-quadratic iterations, over the interfaces of `criterion`.
`fista` and `assembly` are the two halves of `joint-edges`, and `symmetry`, `group_refinement` and
`refinement` follow `nls`. The iterations
improve an array in place and yield a `Step` each time, so their caller decides when to stop.
"""
