"""What the parts of a job give."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Real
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

    @property
    def is_finite(self) -> bool:
        costs = [step.cost for step, _ in self.history]
        return bool(np.isfinite(self.image).all() and np.isfinite(costs).all())


# Results, each with its volume and its first slice.
Placed = list[tuple[int, int, Result]]
