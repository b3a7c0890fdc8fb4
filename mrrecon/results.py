"""What the parts of a job give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.findings import Finding
from mrrecon.solvers.criterion import Step

# Each iteration, with the seconds since the solve began.
History = list[tuple[Step, float]]


@dataclass(frozen=True)
class Result:
    """A slice or a whole volume, on the grid of the output image."""

    image: Real
    history: History
    phase: Real | None = None
    # (offsets, ...). None stands for an image without edges.
    edges: Real | None = None
    # Whether the solve used all its iterations without meeting its tolerance.
    ran_out: bool = False
    # The misfit of the data over what the noise explains, and a small picture of it in k-space.
    # None where no model was fitted to k-space.
    fit: float | None = None
    residual: NDArray[np.uint8] | None = None
    findings: tuple[Finding, ...] = ()
    # False for a result that was saved by a version without the self-check.
    checked: bool = True

    @property
    def is_finite(self) -> bool:
        costs = [step.cost for step, _ in self.history]
        return bool(np.isfinite(self.image).all() and np.isfinite(costs).all())


# Results, each with its volume and its first slice.
Placed = list[tuple[int, int, Result]]
