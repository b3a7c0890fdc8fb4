"""A criterion small enough for dense matrices."""

from functools import cache

import numpy as np

from mrrecon.operators.cartesian import Cartesian
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.neighbours import half_window, nearest
from mrrecon.penalties.periodic import PeriodicPenalty
from mrrecon.penalties.potentials import FAMILIES, BetaStep, Potential
from mrrecon.solvers.criterion import Criterion
from tests.support import answers
from tests.support.answers import random_complex

SHAPE, DELTA = (5, 6), 0.4


class Problem:
    """J(x) = ‖Ax − y‖² + penalty(x) for a 5×6 image and random data, both for a solver and in plain NumPy.

    `name` is the potential, `patch` the width of a patch in pixels, and `sampled` the share of k-space.
    """

    def __init__(self, name, coils, patch, sampled=0.6, periodic=False):
        rng = np.random.default_rng(3)
        self.mask = rng.random(SHAPE) < sampled
        self.mask[2, 3] = True
        self.maps = 0.6 * random_complex(rng, coils, *SHAPE) if coils > 1 else None
        self.matrix = answers.dense_sampling(self.mask, self.maps)
        self.data = random_complex(rng, coils, *SHAPE) * self.mask
        self.offsets, self.patch = (nearest() if patch == 1 else half_window(3)), patch
        self.lambdas, self.periodic = [0.5, 0.2, 0.3, 0.1][: len(self.offsets)], periodic
        self.potential = Potential(name, DELTA)
        self.beta = self.potential.weight(0.2 if FAMILIES[name].has_corner else 0)
        self.phi = answers.capped(name, DELTA, 0.5, self.beta)

    def misfit(self, image):
        """Compute ‖Ax − y‖², with the dense matrix."""
        return np.linalg.norm(self.matrix @ image.ravel() - self.data.ravel()) ** 2

    def cost(self, image):
        """Compute J(x), with none of mrrecon's operators or kernels."""
        penalty = answers.penalty_value(
            image, self.phi, self.offsets, self.lambdas, self.patch, self.periodic
        )
        return self.misfit(image) + penalty

    def solve(self, solver, iterations, *options):
        """Run one of mrrecon's solvers from a zero image at a fixed β, and give the image and the steps."""
        terms = (SHAPE, self.potential, self.offsets, self.lambdas)
        penalty = PeriodicPenalty(*terms) if self.periodic else DifferencePenalty(*terms, self.patch)
        criterion = Criterion(Cartesian(self.mask, self.maps), self.data, penalty)
        image = np.zeros(SHAPE, np.complex64)
        return image, list(solver(criterion, image, [BetaStep(self.beta)] * iterations, *options))

    def check_descent(self, image, steps):
        """Assert that the cost never rose, and that the last step has the image's true cost and misfit."""
        costs = np.array([self.cost(0 * image), *(step.cost for step in steps)])
        assert np.diff(costs).max() < 1e-6 * costs[0]
        assert abs(steps[-1].cost / self.cost(image) - 1) < 1e-4
        assert abs(steps[-1].data - self.misfit(image)) < 1e-5 * costs[0]


@cache
def minimiser(*problem):
    """Find the minimiser of `Problem(*problem)` by L-BFGS, as the answer that a solver must reach."""
    return answers.lbfgs_minimiser(Problem(*problem).cost, SHAPE)
