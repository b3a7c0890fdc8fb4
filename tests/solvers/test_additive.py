import numpy as np
import pytest

from mrrecon.penalties.potentials import FAMILIES
from mrrecon.solvers.additive import additive
from mrrecon.solvers.forms import FORMS
from tests.support import answers
from tests.support.answers import relative_error
from tests.support.problems import SHAPE, Problem, minimiser


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize(
    "problem", [("hyperbolic", 1, 1), ("huber", 3, 1), ("l1", 1, 3), ("green", 3, 3)], ids=str
)
def test_reaches_the_minimiser_found_by_lbfgs_and_stays_there(problem, momentum):
    image, _ = Problem(*problem).solve(additive, 1500, momentum)
    assert relative_error(image, minimiser(*problem)) < 1e-3


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize(("coils", "patch"), [(1, 1), (3, 3)])
@pytest.mark.parametrize("name", FAMILIES)
def test_cost_never_rises_and_is_the_criterion(name, coils, patch, momentum):
    problem = Problem(name, coils, patch)
    problem.check_descent(*problem.solve(additive, 40, momentum))


@pytest.mark.parametrize("momentum", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "coils"), [("geman-mcclure", 1), ("lp", 3)])
def test_no_form_lets_the_cost_rise(name, coils, form, momentum):
    problem = Problem(name, coils, 1, periodic=form == "circulant")
    problem.check_descent(*problem.solve(additive, 40, momentum, form))


@pytest.mark.parametrize(
    ("form", "coils", "sampled"),
    [*((form, 1, sampled) for form in FORMS for sampled in (0.6, 1)), ("exact", 3, 0.6)],
)
def test_plain_step_is_that_of_the_form(form, coils, sampled):
    problem = Problem("hyperbolic", coils, 1, sampled, periodic=form == "circulant")
    before, after = (problem.solve(additive, count, False, form)[0] for count in (1, 2))
    roughness = answers.dense_roughness(SHAPE, problem.offsets, problem.lambdas, periodic=form != "exact")
    if form == "vectorial":
        roughness = 4 * sum(problem.lambdas) * np.eye(before.size)
    bound = 2 * problem.matrix.conj().T @ problem.matrix + problem.beta * roughness
    step = np.linalg.solve(bound, answers.numerical_gradient(problem.cost, before).ravel())
    by_conjugate_gradients = form == "exact" and sampled < 1
    assert relative_error((before - after).ravel(), step) < (1e-3 if by_conjugate_gradients else 1e-4)


def test_momentum_gets_closer_in_the_same_iterations():
    plain, fast = (
        relative_error(Problem("huber", 3, 1).solve(additive, 15, momentum)[0], minimiser("huber", 3, 1))
        for momentum in (False, True)
    )
    assert fast < plain / 10


def test_change_is_relative_to_the_image():
    problem = Problem("lp", 3, 3)
    (before, _), (after, steps) = problem.solve(additive, 2, True), problem.solve(additive, 3, True)
    assert steps[-1].change == pytest.approx(relative_error(before, after), rel=1e-4)
