"""Where the time of one slice goes, on one core, and whether the kernels use vector instructions."""

import re
from collections.abc import Callable
from timeit import repeat
from typing import Any

import numba
import numpy as np
from scipy import fft

from benchmarks.scans import full_slice
from mrrecon.calibration.espirit import espirit
from mrrecon.compilation import OPTIONS
from mrrecon.evaluation.sampling import random_lines
from mrrecon.fourier import resize
from mrrecon.operators.cartesian import Cartesian
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.kernels import curvature_kernel, penalty_kernel
from mrrecon.penalties.neighbours import half_window
from mrrecon.penalties.potentials import Caps, Potential
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion

CAPS = Caps(beta=1000)
# Packed single-precision arithmetic, as x86 and ARM spell it.
PACKED = re.compile(r"\b(?:v?(sqrt|div|mul|add)ps\b|f(sqrt|div|mul|add)\s+v\d+\.4s)")


def milliseconds(work: Callable[[], object]) -> float:
    return 1e3 * min(repeat(work, number=4, repeat=8)) / 4


def vector_operations(kernel: Any) -> str:
    # numba keeps no assembly for a kernel that came from its cache.
    signature = kernel.signatures[0]
    assembly = numba.njit(signature, **OPTIONS)(kernel.py_func).inspect_asm(signature)
    return ", ".join(sorted({"".join(found) for found in PACKED.findall(assembly)})) or "none"


def main() -> None:
    full = full_slice(None)
    shape, centre = (full.shape[1], full.shape[2]), resize(full, (32, 24))
    mask = np.broadcast_to(random_lines(shape[1], 4, 24, np.random.default_rng(0)), shape)
    operator = Cartesian(mask, espirit(centre[None], shape, noise=0))
    penalty = DifferencePenalty(shape, Potential("lp"), half_window(3), [1e-3] * 4, 3)
    image = np.ascontiguousarray(operator.adjoint(full))
    gradient = np.zeros_like(image)
    steps = additive(Criterion(operator, full * mask, penalty), image, [CAPS] * 100, momentum=True)
    parts: dict[str, Callable[[], object]] = {
        "bare 2D FFTs of the coils, forward and back": lambda: [fft.ifft2(fft.fft2(coil)) for coil in full],
        "one nls iteration": lambda: next(steps),
        "its AᴴA": lambda: operator.normal(image),
        "its penalty and gradient": lambda: penalty.evaluate(image, CAPS, gradient),
        "its step length": lambda: penalty.curvature(image, gradient),
        "ESPIRiT, once a slice": lambda: espirit(centre[None], shape, noise=0),
    }
    print(f"{full.shape}, 4× random lines, one core")
    for name, work in parts.items():
        print(f"| {name} | {milliseconds(work):.1f} ms |")
    for kernel in (penalty_kernel(Potential("lp").formula, 3, 2, 2), curvature_kernel(2)):
        print(f"Vector operations in the {kernel.__name__} kernel: {vector_operations(kernel)}")


if __name__ == "__main__":
    main()
