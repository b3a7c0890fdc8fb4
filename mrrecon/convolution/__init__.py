"""Compiled convolutions by FFT, fused with the coil maps. They are AᴴA and the solvers' preconditioner.

NumPy would move all coils through memory once for each product and each FFT. These kernels are quicker (see
benchmarks/iteration.py) because they take a *strip* of eight rows through all those steps while it is in the
CPU's cache. Each row has one lane of the CPU's vector instructions, so the code reads as if it transformed
one row, and transforms eight.

    `lines`, `planes`    the convolution along one axis, and along both
    `sampling`           A and Aᴴ themselves, for a Cartesian mask
    `row_coils`          the few virtual coils that see each strip, for `lines`
    `plans`, `passes`    the passes that make up an FFT of some length, and the code that runs them
    `rader`              the tables for some prime lengths
    `strips`, `elements` the layout of a strip, and arithmetic on its lanes

Importing any of them loads numba, which is slow, so other modules import them only when they need them.
"""

# Another thread may be importing numba. This waits for it, which importing only a part of numba would not.
import numba  # noqa: F401
