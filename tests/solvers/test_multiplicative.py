import numpy as np
import pytest

from mrrecon.penalties.potentials import FAMILIES
from mrrecon.solvers.multiplicative import INNER_TOLERANCE, multiplicative
from tests.support import answers
from tests.support.answers import relative_error
from tests.support.problems import SHAPE, Problem, minimiser


@pytest.mark.parametrize(
    "problem", [("hyperbolic", 1, 1), ("huber", 3, 1), ("l1", 1, 3), ("green", 3, 3)], ids=str
)
def test_reaches_the_minimiser_found_by_lbfgs_and_stays_there(problem):
    image, _ = Problem(*problem).solve(multiplicative, 300, 10)
    assert relative_error(image, minimiser(*problem)) < 1e-3


@pytest.mark.parametrize("inner_iterations", [1, 10])
@pytest.mark.parametrize(("coils", "patch"), [(1, 1), (3, 3)])
@pytest.mark.parametrize("name", FAMILIES)
def test_cost_never_rises_and_is_the_criterion(name, coils, patch, inner_iterations):
    problem = Problem(name, coils, patch)
    problem.check_descent(*problem.solve(multiplicative, 20, inner_iterations))


def test_first_step_from_a_null_image_is_the_tikhonov_solution():
    problem = Problem("geman-mcclure", 3, 1)
    roughness = answers.dense_roughness(SHAPE, problem.offsets, problem.lambdas)
    normal = problem.matrix.conj().T @ problem.matrix + problem.beta / 2 * roughness
    expected = np.linalg.solve(normal, problem.matrix.conj().T @ problem.data.ravel())
    assert relative_error(problem.solve(multiplicative, 1, 50)[0].ravel(), expected) < INNER_TOLERANCE
