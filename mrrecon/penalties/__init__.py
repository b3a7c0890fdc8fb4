"""The penalties R(x) of the criterion ‖Ax − y‖² + R(x), and their compiled kernels.

`differences` has the edge-preserving penalty Σ λ φ(|Dx|), with its φ in `potentials`, its offsets in
`neighbours` and its loops in `kernels`. `periodic` and `layers` are variants of it. `norms` has the penalty
of `joint-edges`, and `groups` and `blocks` the priors of the refinement.
"""
