"""Build a method's penalty and solver from its settings, and run them until they stop."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import isfinite
from threading import Event
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from mrrecon.arrays import Complex, Image, Real
from mrrecon.errors import InputError
from mrrecon.methods.shared.method import (
    Additive,
    Artur,
    GemanYang,
    HalfQuadratic,
    Iterative,
    JointEdges,
    Multiplicative,
)
from mrrecon.methods.shared.weights import Weights
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.edge_fidelity import difference, edge_fidelity
from mrrecon.results import History
from mrrecon.scan import Slice
from mrrecon.solvers.additive import additive
from mrrecon.solvers.assembly import assemble
from mrrecon.solvers.criterion import Criterion, Operator, Step
from mrrecon.solvers.fista import edges
from mrrecon.solvers.multiplicative import multiplicative

if TYPE_CHECKING:
    from mrrecon.penalties.differences import DifferencePenalty
    from mrrecon.penalties.layers import LayeredPenalty

# Enough for the coils to unalias the pilot image of joint edges.
PILOT_DATA_WEIGHT = 100


@dataclass(frozen=True)
class Solution:
    image: Image
    history: History
    ran_out: bool = False
    # (offsets, ...), if they were asked for.
    edges: Real | None = None


def minimise(
    operator: Operator,
    data: Image,
    guess: Image,
    settings: HalfQuadratic,
    weights: Weights,
    abandoned: Event,
    with_edges: bool = False,
) -> Solution:
    """The guess is overwritten."""
    form = settings.form if isinstance(settings, GemanYang) else "generalized"
    penalty = _penalty(guess, operator.nearest_spectrum.shape, form, settings, weights)
    criterion, schedule = Criterion(operator, data, penalty), weights.schedule
    # From a null image the first solve is a smooth one, which edges then enter step by step.
    image = np.zeros_like(guess) if isinstance(settings, Artur) else guess
    if isinstance(settings, Multiplicative):
        steps = multiplicative(criterion, image, schedule, settings.inner_iterations, weights.positivity)
    else:
        assert isinstance(settings, Additive)
        steps = additive(criterion, image, schedule, settings.momentum, form)
    # An additive step that first meets the last β was still taken under the one before.
    last_change = schedule.index(schedule[-1])
    history, ran_out = _follow(steps, settings, last_change + bool(last_change), abandoned)
    return Solution(image, history, ran_out, penalty.edge_maps(image, schedule[-1]) if with_edges else None)


def _penalty(
    image: Image, grid: tuple[int, ...], form: str, settings: HalfQuadratic, weights: Weights
) -> "DifferencePenalty | LayeredPenalty":
    # Loading numba takes a quarter of a second, which zero filling and a refused input are spared.
    from mrrecon.penalties.differences import DifferencePenalty
    from mrrecon.penalties.layers import LayeredPenalty
    from mrrecon.penalties.periodic import PeriodicPenalty

    def layer() -> DifferencePenalty:
        terms = ([size for size in grid if size > 1], weights.potential, weights.offsets, weights.lambdas)
        if form == "circulant":
            return PeriodicPenalty(*terms, image.dtype)
        return DifferencePenalty(*terms, settings.patch_width, image.dtype)

    return layer() if image.shape == grid else LayeredPenalty([layer() for _ in image])


def join_edges(
    contrasts: Sequence[Slice], settings: JointEdges, weight: float, abandoned: Event
) -> list[Solution]:
    """The image of each contrast, by way of the edges of all. The first has their common history."""
    from mrrecon.penalties.norms import shrinkage

    operators = [Cartesian(one.mask, one.maps) for one in contrasts]
    guesses = [_pilot(operator, one) for operator, one in zip(operators, contrasts, strict=True)]
    fidelities = [
        edge_fidelity(one, guess, axis, settings.weighted)
        for axis in (0, 1)
        for one, guess in zip(contrasts, guesses, strict=True)
    ]
    # The layers of a contrast with sets of maps count as contrasts of their own.
    layers = [guess.reshape(-1, *guess.shape[-2:]) for guess in guesses]
    jacobian = np.stack([difference(np.concatenate(layers), axis) for axis in (0, 1)])
    steps = edges(fidelities, jacobian, shrinkage(settings.norm), weight, settings.momentum)
    history, ran_out = _follow(steps, settings, 0, abandoned)
    found = np.split(jacobian, np.cumsum([len(one) for one in layers])[:-1], axis=1)
    images = [
        assemble(own.reshape(2, *guess.shape), operator, one.kspace, settings.data_weight)
        for own, guess, operator, one in zip(found, guesses, operators, contrasts, strict=True)
    ]
    return [Solution(images[0], history, ran_out), *(Solution(image, []) for image in images[1:])]


def _pilot(operator: Cartesian, data: Slice) -> Complex:
    """Zero filling, as in the paper. With maps, the smoothest image that nearly fits the data."""
    if data.maps is None:
        return operator.first_guess(data.kspace)
    no_edges = np.zeros((2, *data.maps.shape[:-3], *data.mask.shape), np.complex64)
    return assemble(no_edges, operator, data.kspace, PILOT_DATA_WEIGHT / float(operator.upper_spectrum.max()))


def _follow(
    steps: Iterable[Step], settings: Iterative, unsettled: int, abandoned: Event
) -> tuple[History, bool]:
    """And whether the iterations ran out. The tolerance does not apply to the first `unsettled`."""
    history: History = []
    started = perf_counter()
    for step in islice(steps, settings.iterations):
        history.append((step, perf_counter() - started))
        converged = len(history) > unsettled and step.change < settings.tolerance
        if converged or abandoned.is_set() or not isfinite(step.cost):
            return history, False
    return history, history[-1][0].change >= settings.tolerance > 0


def require_range(within: bool, name: str) -> None:
    if not within:
        raise InputError(
            f"the reconstruction of {name} left the range of single precision.\n"
            "Set scale, lambda, delta and beta to auto, and check the data for huge values."
        )
