from functools import cache

import numpy as np
import pytest

from mrrecon.operators.cartesian import Cartesian
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.neighbours import NEAREST, half_window
from mrrecon.penalties.potentials import FAMILIES, Potential
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion
from tests.support import answers
from tests.support.answers import random_complex, relative_error

SHAPE, DELTA = (5, 6), 0.4


class Problem:
    def __init__(self, name, coils, patch):
        rng = np.random.default_rng(3)
        self.mask = rng.random(SHAPE) < 0.6
        self.mask[2, 3] = True
        self.maps = 0.6 * random_complex(rng, coils, *SHAPE) if coils > 1 else None
        self.matrix = answers.dense_sampling(self.mask, self.maps)
        self.data = random_complex(rng, coils, *SHAPE) * self.mask
        self.offsets, self.patch = (NEAREST if patch == 1 else half_window(3)), patch
        self.lambdas = [0.5, 0.2, 0.3, 0.1][: len(self.offsets)]
        self.potential = Potential(name, DELTA)
        self.beta = self.potential.weight(0.2 if FAMILIES[name].cornered else 0)
        self.phi = answers.capped(name, DELTA, 0.5, self.beta)

    def misfit(self, image):
        return np.linalg.norm(self.matrix @ image.ravel() - self.data.ravel()) ** 2

    def cost(self, image):
        penalty = answers.penalty_value(image, self.phi, self.offsets, self.lambdas, self.patch)
        return self.misfit(image) + penalty

    def solve(self, iterations, momentum):
        penalty = DifferencePenalty(SHAPE, self.potential, self.offsets, self.lambdas, self.patch)
        criterion = Criterion(Cartesian(self.mask, self.maps), self.data, penalty)
        image = np.zeros(SHAPE, np.complex64)
        return image, list(additive(criterion, image, [self.beta] * iterations, momentum))


@cache
def minimiser(*problem):
    return answers.lbfgs_minimiser(Problem(*problem).cost, SHAPE)


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize(
    "problem", [("hyperbolic", 1, 1), ("huber", 3, 1), ("l1", 1, 3), ("green", 3, 3)], ids=str
)
def test_reaches_the_minimiser_found_by_lbfgs_and_stays_there(problem, momentum):
    image, _ = Problem(*problem).solve(1500, momentum)
    assert relative_error(image, minimiser(*problem)) < 1e-3


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize(("coils", "patch"), [(1, 1), (3, 3)])
@pytest.mark.parametrize("name", FAMILIES)
def test_cost_never_rises_and_is_the_criterion(name, coils, patch, momentum):
    problem = Problem(name, coils, patch)
    image, steps = problem.solve(40, momentum)
    costs = np.array([problem.cost(0 * image), *(step.cost for step in steps)])
    assert np.diff(costs).max() < 1e-6 * costs[0]
    assert steps[-1].cost == pytest.approx(problem.cost(image), rel=1e-4)
    assert steps[-1].data == pytest.approx(problem.misfit(image), abs=1e-5 * costs[0])


def test_plain_step_is_that_of_the_generalized_form():
    problem = Problem("hyperbolic", 1, 1)
    before, after = (problem.solve(count, momentum=False)[0] for count in (1, 2))
    pixels = np.eye(before.size).reshape(-1, *SHAPE)
    periodic = [(np.roll(pixels, -1, axis) - pixels).reshape(before.size, -1).T for axis in (1, 2)]
    bound = 2 * problem.matrix.conj().T @ problem.matrix
    bound += problem.beta * sum(weight * d.T @ d for weight, d in zip(problem.lambdas, periodic, strict=True))
    step = np.linalg.solve(bound, answers.numerical_gradient(problem.cost, before).ravel())
    assert relative_error((before - after).ravel(), step) < 1e-4


def test_momentum_gets_closer_in_the_same_iterations():
    plain, fast = (
        relative_error(Problem("huber", 3, 1).solve(15, momentum)[0], minimiser("huber", 3, 1))
        for momentum in (False, True)
    )
    assert fast < plain / 10


def test_change_is_relative_to_the_image():
    problem = Problem("lp", 3, 3)
    (before, _), (after, steps) = problem.solve(2, True), problem.solve(3, True)
    assert steps[-1].change == pytest.approx(relative_error(before, after), rel=1e-4)
