"""Divide the restoration of a series into parts: whole volumes, or single slices of all volumes together."""

from dataclasses import dataclass
from threading import Event

import numpy as np

from mrrecon.arrays import Real
from mrrecon.jobs.runner import Work
from mrrecon.methods.shared.method import SolveOptions, Solver
from mrrecon.readers.images import StoredImage
from mrrecon.restore.tasks import Task
from mrrecon.results import PlacedResult, Result, require_no_overflow


@dataclass(frozen=True)
class Parts:
    """`work` restores any one of `count` parts, each of which is called a `noun`."""

    work: Work
    count: int
    noun: str


def by_volume(image: StoredImage, task: Task, solver: Solver[Real], scale: float, with_edges: bool) -> Parts:
    """Make a part of each volume of the input `image`. Its data are solved divided by `scale`."""

    @np.errstate(all="ignore")
    def work(volume: int, abandoned: Event) -> list[PlacedResult]:
        data = task.read(volume) / np.float32(scale)
        (solution,) = solver.solve([data], SolveOptions(with_edges, abandoned))
        result = Result(solution.image * np.float32(scale), solution.convergence, edges=solution.edges)
        require_no_overflow(result.is_finite, image.name_of(volume))
        return [PlacedResult(volume, 0, result)]

    return Parts(work, image.volumes, "volume")


def by_slice(image: StoredImage, solver: Solver[Real], scale: float) -> Parts:
    """Make a part of each slice, with the volumes as its contrasts. They are solved divided by `scale`.

    This is for a method that joins contrasts, whose matrix norms have closed forms for two directions only.
    """
    # A flat image is one slice, whichever of its axes has length 1.
    rows, cols, slices = sorted(image.shape, key=lambda size: size == 1)
    volumes = [
        image.read(volume).reshape(rows, cols, slices) / np.float32(scale) for volume in range(image.volumes)
    ]
    result_shape = (rows, cols) if slices > 1 else image.shape

    @np.errstate(all="ignore")
    def work(index: int, abandoned: Event) -> list[PlacedResult]:
        solutions = solver.solve(
            [volume[:, :, index] for volume in volumes], SolveOptions(abandoned=abandoned)
        )
        results = [
            Result(solution.image.reshape(result_shape) * np.float32(scale), solution.convergence)
            for solution in solutions
        ]
        require_no_overflow(all(result.is_finite for result in results), f"slice {index} of {image.path}")
        return [PlacedResult(volume, index, result) for volume, result in enumerate(results)]

    return Parts(work, slices, "slice")
