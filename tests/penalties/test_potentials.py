import numpy as np
import pytest

from mrrecon.penalties.potentials import FAMILIES, Potential, knee
from tests.support import answers


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("t", [0.02, 0.25, 0.9])
def test_weight_is_the_derivative_over_t(name, t):
    assert Potential(name, 0.3, 0.7).weight(t) == pytest.approx(answers.weight(name, t, 0.3, 0.7), rel=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_weight_never_rises_so_that_a_parabola_lies_above_the_potential(name):
    weights = np.array([Potential(name, 0.3).weight(t) for t in np.geomspace(1e-6, 1e3, 200)])
    assert np.all(weights[1:] <= weights[:-1] * (1 + 1e-9))
    assert FAMILIES[name].has_corner == (weights[0] > 10 * Potential(name, 0.3).weight(1e-3))


@pytest.mark.parametrize("p", [0.3, 0.5, 1, 1.5])
def test_knee_of_a_power_law_has_a_closed_form(p):
    assert knee(Potential("lp", p=p), 250) == pytest.approx(250 ** (1 / (p - 2)), rel=1e-6)
