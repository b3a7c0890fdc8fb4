"""Linear models A of the acquisition, which predict the data y = Ax of an image x.

Each has `forward` (A), `adjoint` (Aᴴ), `normal` (AᴴA), and two diagonal stand-ins for AᴴA from which the
solvers build their steps. `solvers.criterion.Operator` states that interface.

    k-space    `cartesian` and `noncartesian`, which share `coils` and `prepared_maps`; `acquisition` chooses
    images     `blur`, `stacks` (thick slices) and `projection` (sinograms), for `mrrecon restore`
"""
