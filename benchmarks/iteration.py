"""Measure where the time of one slice goes, on one core, and whether the kernels use vector instructions.

python -m benchmarks.iteration [parts] [paths] [sizes]
"""

import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import fft

from benchmarks.paths import compare_paths, milliseconds, sweep_sizes
from benchmarks.scans import full_slice
from mrrecon.calibration.coils.espirit import espirit
from mrrecon.compilation import OPTIONS
from mrrecon.convolution.lines import lines_kernel
from mrrecon.convolution.planes import planes_kernel
from mrrecon.convolution.sampling import sampling_kernel
from mrrecon.evaluation.sampling import random_lines
from mrrecon.fourier import resize
from mrrecon.operators.cartesian import Cartesian
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.group_kernels import matching_kernel, precision_kernel, product_kernel
from mrrecon.penalties.groups import GroupPrior
from mrrecon.penalties.kernels import curvature_kernel, penalty_kernel
from mrrecon.penalties.neighbours import half_window
from mrrecon.penalties.potentials import BetaStep, Potential
from mrrecon.penalties.tile_kernels import shrinking_kernel
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion
from mrrecon.solvers.linear import inverse
from mrrecon.solvers.updates import products_kernel, step_kernel

# The least work that a part would take with a library's routines: its description, and a call that does it.
Floor = tuple[str, Callable[[], object]]

BETA_STEP = BetaStep(beta=1000)
# Packed single-precision arithmetic, as x86 and ARM spell it.
PACKED = re.compile(r"\b(?:v?(sqrt|div|mul|add)ps\b|f(sqrt|div|mul|add)\s+v\d+\.4s)")


def vector_operations(kernel: Any) -> str:
    """Name the kinds of packed arithmetic, such as "add, mul", in the assembly of a numba kernel."""
    # numba keeps no assembly for a kernel that came from its cache.
    signature = kernel.signatures[0]
    assembly = numba.njit(signature, **OPTIONS)(kernel.py_func).inspect_asm(signature)
    return ", ".join(sorted({"".join(match) for match in PACKED.findall(assembly)})) or "none"


def compare_parts() -> None:
    """Print the time of each part of an `nls` iteration on the phantom, beside that of its floor."""
    full = full_slice(None)
    shape, centre = (full.shape[1], full.shape[2]), resize(full, (32, 24))
    mask = np.broadcast_to(random_lines(shape[1], 4, 24, np.random.default_rng(0)), shape)
    operator = Cartesian(mask, espirit(centre[None], shape, noise=0))
    penalty = DifferencePenalty(shape, Potential("lp"), half_window(3), [1e-3] * 4, 3)
    image = np.ascontiguousarray(operator.adjoint(full))
    gradient, prior = np.zeros_like(image), GroupPrior(image)
    prior.adapt(image, 1e-4, 1e-4)
    steps = additive(Criterion(operator, full * mask, penalty), image, [BETA_STEP] * 100, momentum=True)

    def copy(count: int) -> None:
        for _ in range(count):
            np.copyto(gradient, image)

    def copies(count: int) -> Floor:
        """Make the floor of a kernel whose time should go to moving `count` images through memory."""
        return f"{count} copies of the image", partial(copy, count)

    both_ways = ("the coils' 2D FFTs", lambda: [fft.ifft2(fft.fft2(coil)) for coil in full])
    along_lines = ("the coils' 1D FFTs", lambda: [fft.ifft(fft.fft(coil)) for coil in full])
    one_image = ("one image's 2D FFTs", lambda: fft.ifft2(fft.fft2(image)))
    # A kernel's floor is a copy for every two images' worth that it reads or writes.
    parts: dict[str, tuple[Callable[[], object], Floor]] = {
        "one `nls` iteration": (lambda: next(steps), both_ways),
        "its AᴴA": (lambda: operator.normal(image), along_lines),
        "its preconditioner": (lambda: inverse(operator.basis, operator.nearest_spectrum)(image), one_image),
        "its penalty and gradient": (lambda: penalty.evaluate(image, BETA_STEP, gradient), copies(7)),
        "its step length": (lambda: penalty.curvature(image, gradient), copies(5)),
        "the refinement's prior, 16 times a slice": (lambda: prior.product(image), copies(11)),
        "learning it, 4 times a slice": (lambda: prior.adapt(image, 1e-4, 1e-4), copies(9)),
        "finding its groups, once a slice": (lambda: GroupPrior(image), one_image),
        "ESPIRiT, once a slice": (lambda: espirit(centre[None], shape, noise=0), both_ways),
    }
    print(f"{full.shape}, 4× random lines, one core\n| work | time | measured against | ratio |")
    for name, (work, (against, floor)) in parts.items():
        ours, least = milliseconds(work), milliseconds(floor)
        print(f"| {name} | {ours:.1f} ms | {against}, {least:.2f} ms | {ours / least:.1f} |")
    kernels = (
        penalty_kernel(Potential("lp").formula, 3, 2, 2),
        curvature_kernel(2),
        lines_kernel(),
        planes_kernel(),
        sampling_kernel(),
        shrinking_kernel(),
    )
    for kernel in (
        *kernels,
        matching_kernel(),
        precision_kernel(),
        product_kernel(),
        products_kernel(),
        step_kernel(),
    ):
        print(f"Vector operations in the {kernel.__name__} kernel: {vector_operations(kernel)}")


if __name__ == "__main__":
    tables = {"parts": compare_parts, "paths": compare_paths, "sizes": sweep_sizes}
    for word in sys.argv[1:] or tables:
        tables[word]()
