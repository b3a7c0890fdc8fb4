"""The compiled vector arithmetic of the solvers, which takes two passes over memory in an iteration.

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


@cache
def looking_kernel() -> Callable[..., None]:
    """Compile the gradient step of a series, from a point that momentum has carried ahead."""

    def look_ahead(
        momentum: float, length: float, image: Real, normal_step: Real, slope: Real, step: Real
    ) -> None:
        """Add `normal_step` to `slope`, which makes it Aᴴ(Ax − y) at the image x, and then set

        step ← x + momentum·step − length·(slope + momentum·normal_step)
        """
        for j in range(len(image)):
            slope[j] += normal_step[j]
            step[j] = image[j] + momentum * step[j] - length * (slope[j] + momentum * normal_step[j])

    return compiled(look_ahead, "floats", f"(f4, f4, {', '.join([FLOATS] * 4)})")


@cache
def closing_kernel() -> Callable[..., tuple[float, float, float, float]]:
    """Compile the measurement of the step that a shrinkage has completed."""

    def close_step(new: Real, old: Real, slope: Real, ahead: Real) -> tuple[float, float, float, float]:
        """Replace `ahead`, which was shrunk to `new`, by the step new − old.

        Returns ‖ahead − new‖², Re⟨step, slope⟩, ‖step‖² and ‖new‖².
        """
        removed = along = length = size = 0.0
        for start in range(0, len(new), BLOCK):
            a = b = c = d = ZERO
            for offset in range(min(BLOCK, len(new) - start)):
                j = np.uintp(start + offset)
                lost, step = ahead[j] - new[j], new[j] - old[j]
                ahead[j] = step
                a += lost * lost
                b += step * slope[j]
                c += step * step
                d += new[j] * new[j]
            removed, along = removed + float(a), along + float(b)
            length, size = length + float(c), size + float(d)
        return removed, along, length, size

    return compiled(close_step, "floats", f"({', '.join([FLOATS] * 4)})")
