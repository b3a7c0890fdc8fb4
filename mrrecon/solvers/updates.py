"""The compiled vector arithmetic of an additive iteration, in two passes over memory.

The kernels see an image as its floats, in one axis. They sum each block in single precision, which is quick,
and add the blocks in double. Results are tuples, since numba does not compile dataclasses.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Image, Real
from mrrecon.compilation import compiled

# The floats in a block.
BLOCK = 2048
ZERO = np.float32(0)
FLOATS = "f4[::1]"


def floats(image: Image) -> Real:
    """View a contiguous float32 or complex64 image as the kernels take it, without copying it."""
    # The kernels check no bounds, and must not write to a copy.
    if image.dtype not in (np.float32, np.complex64) or not image.flags.c_contiguous:
        raise TypeError(f"the solver takes contiguous single precision, not this {image.dtype} array")
    return image.reshape(-1).view(np.float32)


@cache
def products_kernel() -> Callable[..., tuple[float, float, float, float, float]]:
    """Compile the inner products from which the length of a step follows."""

    def products(
        u: Real, normal_u: Real, v: Real, normal_v: Real, gradient: Real
    ) -> tuple[float, float, float, float, float]:
        """Return the real parts of ⟨u, AᴴAu⟩, ⟨v, AᴴAu⟩, ⟨v, AᴴAv⟩, ⟨u, gradient⟩ and ⟨v, gradient⟩."""
        uu = uv = vv = ug = vg = 0.0
        for start in range(0, len(u), BLOCK):
            a = b = c = d = e = ZERO
            for offset in range(min(BLOCK, len(u) - start)):
                # An unsigned index spares numba's test for a negative one, which would prevent vectorising.
                j = np.uintp(start + offset)
                a += u[j] * normal_u[j]
                b += v[j] * normal_u[j]
                c += v[j] * normal_v[j]
                d += u[j] * gradient[j]
                e += v[j] * gradient[j]
            uu, uv, vv, ug, vg = uu + float(a), uv + float(b), vv + float(c), ug + float(d), vg + float(e)
        return uu, uv, vv, ug, vg

    return compiled(products, "floats", f"({', '.join([FLOATS] * 5)})")


@cache
def step_kernel() -> Callable[..., tuple[float, float, float]]:
    """Compile the update of the step, the image and the misfit's gradient."""

    def take_step(
        take: float, direction: Real, normal_direction: Real,
        keep: float, step: Real, normal_step: Real,
        image: Real, misfit_gradient: Real, gradient: Real,
    ) -> tuple[float, float, float]:  # fmt: skip
        """Set step ← take·direction + keep·step, and the same for AᴴA times them, and add it to the image.

        The misfit is quadratic, so it and its gradient follow from the step without another transform. That
        gradient is also copied to `gradient`. Returns the misfit's change, ‖step‖² and ‖image‖².
        """
        change = step_energy = image_energy = 0.0
        for start in range(0, len(step), BLOCK):
            a = b = c = ZERO
            # Two loops, since one over so many arrays is not vectorised.
            for offset in range(min(BLOCK, len(step) - start)):
                j = np.uintp(start + offset)
                moved = take * direction[j] + keep * step[j]
                pixel = image[j] + moved
                step[j], image[j] = moved, pixel
                b += moved * moved
                c += pixel * pixel
            for offset in range(min(BLOCK, len(step) - start)):
                j = np.uintp(start + offset)
                normal = take * normal_direction[j] + keep * normal_step[j]
                midway = misfit_gradient[j] + normal
                a += step[j] * midway
                normal_step[j] = normal
                misfit_gradient[j] = gradient[j] = midway + normal
            change, step_energy, image_energy = (
                change + float(a),
                step_energy + float(b),
                image_energy + float(c),
            )
        return change, step_energy, image_energy

    return compiled(take_step, "floats", f"(f4, {FLOATS}, {FLOATS}, f4, {', '.join([FLOATS] * 5)})")
