"""The result of reconstructing one slice or restoring one volume, as it is saved and written."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.solvers.criterion import Step


class Iteration(NamedTuple):
    """One row of the convergence log."""

    step: Step
    # Since the solve began.
    seconds: float


@dataclass(frozen=True)
class Convergence:
    """How a solve went. The history is empty where nothing was iterated, as in zero filling."""

    history: Sequence[Iteration] = ()
    # Whether the solve used all its iterations without meeting its tolerance.
    ran_out: bool = False


@dataclass(frozen=True)
class Extras:
    """Which images are wanted beside the magnitude."""

    phase: bool = False
    edges: bool = False


@dataclass(frozen=True)
class Result:
    """A slice or a whole volume on the grid of the output image, with what is known of its quality."""

    # (rows, cols) or (x, y, z), in the units of the input.
    image: Real
    convergence: Convergence = field(default_factory=Convergence)
    # In radians, if it was asked for.
    phase: Real | None = None
    # (offsets, *image.shape): the penalty's weights, from 0 at an edge to 1 where the image is flat.
    # None if they were not asked for, or if the slice is empty.
    edges: Real | None = None
    # The misfit of the data over what the noise explains, and a small picture of it in k-space.
    # None where no model was fitted to k-space.
    fit: float | None = None
    residual: NDArray[np.uint8] | None = None
    # The corrections that were made, and the reasons to doubt the image.
    findings: tuple[Finding, ...] = ()
    # False for a result that was saved by a version without the self-check.
    checked: bool = True

    @property
    def is_finite(self) -> bool:
        """Tell whether the image and the cost of every iteration are free of Inf and NaN."""
        costs = [iteration.step.cost for iteration in self.convergence.history]
        return bool(np.isfinite(self.image).all() and np.isfinite(costs).all())


class PlacedResult(NamedTuple):
    """A result, and where it belongs in the output image."""

    # The index on the image's fourth axis.
    volume: int
    # The number of the slice in its scan, or of the plane in a 3D scan. It is 0 for a whole volume.
    slice: int
    result: Result


def require_no_overflow(is_finite: bool, name: str) -> None:
    """Raise an `InputError` about the slice or volume of this name, unless its numbers stayed finite."""
    if not is_finite:
        raise InputError(
            f"the reconstruction of {name} left the range of single precision.\n"
            "Set scale, lambda, delta and beta to auto, and check the data for huge values."
        )
