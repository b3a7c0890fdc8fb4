"""Restore one volume of a series, or one slice of all its volumes."""

from threading import Event

import numpy as np

from mrrecon.fourier import to_kspace
from mrrecon.jobs.runner import Work
from mrrecon.methods.shared.half_quadratic import join_edges, minimise, require_range
from mrrecon.methods.shared.method import HalfQuadratic, JointEdges
from mrrecon.methods.shared.weights import Weights
from mrrecon.readers.images import StoredImage
from mrrecon.request import Request
from mrrecon.restore.tasks import Task
from mrrecon.results import Placed, Result
from mrrecon.scan import Slice


def each_volume(task: Task, first: StoredImage, request: Request, weights: Weights, scale: float) -> Work:
    settings = request.settings
    assert isinstance(settings, HalfQuadratic)

    @np.errstate(all="ignore")
    def work(volume: int, abandoned: Event) -> Placed:
        data = task.read(volume) / np.float32(scale)
        found = minimise(task.operator, data, task.guess(data), settings, weights, abandoned, request.edges)
        result = Result(found.image * np.float32(scale), found.history, None, found.edges, found.ran_out)
        require_range(result.is_finite, first.name_of(volume))
        return [(volume, 0, result)]

    return work


def each_slice(image: StoredImage, settings: JointEdges, weight: float, scale: float) -> Work:
    """The closed forms are for two directions, so joint edges take a volume slice by slice."""
    shape = in_slices(image.shape)
    volumes = [image.read(volume).reshape(shape) / np.float32(scale) for volume in range(image.volumes)]
    mask, placed = np.ones(shape[:2], bool), shape[:2] if shape[2] > 1 else image.shape

    @np.errstate(all="ignore")
    def work(index: int, abandoned: Event) -> Placed:
        contrasts = [
            Slice(to_kspace(volume[None, :, :, index].astype(np.complex64)), mask) for volume in volumes
        ]
        found = join_edges(contrasts, settings, weight, abandoned)
        results = [
            Result(one.image.real.reshape(placed) * np.float32(scale), one.history, ran_out=one.ran_out)
            for one in found
        ]
        require_range(all(result.is_finite for result in results), f"slice {index} of {image.path}")
        return [(volume, index, result) for volume, result in enumerate(results)]

    return work


def in_slices(shape: tuple[int, ...]) -> list[int]:
    """A flat image is one slice, whichever of its axes has length 1."""
    return sorted(shape, key=lambda size: size == 1)
