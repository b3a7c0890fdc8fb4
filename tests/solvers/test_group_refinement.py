"""The refinement under the prior on groups."""

from threading import Event

import numpy as np
import pytest

from mrrecon.operators.cartesian import Cartesian
from mrrecon.penalties.groups import GroupPrior
from mrrecon.solvers import group_refinement
from mrrecon.solvers.group_refinement import refine_by_groups


@pytest.mark.parametrize("sets", [(), (2,)])
def test_the_last_round_minimises_its_criterion(sets, rng, monkeypatch):
    priors = []
    monkeypatch.setattr(group_refinement, "STEPS", 60)
    monkeypatch.setattr(
        group_refinement, "GroupPrior", lambda *given: priors.append(GroupPrior(*given)) or priors[-1]
    )
    maps, truth = (
        (rng.standard_normal((*sets, *shape, 2)) @ (0.4, 0.4j)).astype(np.complex64)
        for shape in ((3, 16, 20), (16, 20))
    )
    operator = Cartesian(rng.random((16, 20)) < 0.6, maps)
    data = operator.forward(truth)
    image = operator.first_guess(data)
    refine_by_groups(
        operator,
        image,
        operator.adjoint(data - operator.forward(image)),
        0.05,
        0.1,
        Event(),
        [None] * max((1, *sets)),
    )
    of_prior = [prior.product(layer) for prior, layer in zip(priors, image.reshape(-1, 16, 20), strict=True)]
    gradient = operator.adjoint(operator.forward(image) - data) + np.reshape(of_prior, image.shape)
    assert np.linalg.norm(gradient) < 1e-3 * np.linalg.norm(of_prior)


def test_an_empty_image_stays_empty():
    image = np.zeros((16, 16), np.complex64)
    refine_by_groups(Cartesian(np.ones((16, 16), bool)), image, image.copy(), 1e-3, 1e-4, Event())
    assert not image.any()
