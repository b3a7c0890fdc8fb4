from dataclasses import astuple
from functools import partial

import numpy as np
import pytest

from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.neighbours import half_window, nearest, with_diagonals
from mrrecon.penalties.periodic import PeriodicPenalty
from mrrecon.penalties.potentials import FAMILIES, BetaStep, Potential
from tests.support import answers
from tests.support.answers import SHAPES, random_complex, relative_error

DELTA = 0.8
LOCAL, PATCHES = (nearest(), 1), (half_window(3), 3)


def build(shape, name, offsets, patch, beta, p=0.5, threshold=np.inf, dtype=np.complex64):
    """The compiled penalty, and its plain version as a function of the image."""
    lambdas = np.linspace(0.5, 1.5, len(offsets)).tolist()
    phi = answers.capped(name, DELTA, p, beta, threshold)
    plain = partial(answers.penalty_value, phi=phi, offsets=offsets, lambdas=lambdas, patch=patch)
    return DifferencePenalty(shape, Potential(name, DELTA, p), offsets, lambdas, patch, dtype), plain


def check_value_and_gradient(image, name, offsets, patch, beta, p=0.5, threshold=np.inf):
    penalty, plain = build(image.shape, name, offsets, patch, beta, p, threshold, image.dtype)
    gradient = np.ones_like(image)
    assert penalty.evaluate(image, BetaStep(beta, threshold), gradient) == pytest.approx(
        plain(image), rel=2e-5
    )
    assert relative_error(gradient - 1, answers.numerical_gradient(plain, image)) < 1e-4


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("offsets", "patch"), [LOCAL, PATCHES], ids=["local", "patches"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_value_and_gradient_match_the_plain_formula(name, offsets, patch, shape, rng):
    # This β puts the knee among the image's differences, so that both branches count.
    beta = Potential(name, DELTA).weight(0.9)
    check_value_and_gradient(0.5 * random_complex(rng, *shape), name, offsets, patch, beta)


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if not family.has_corner])
def test_a_high_beta_leaves_a_smooth_potential_as_it_is(name, rng):
    check_value_and_gradient(0.5 * random_complex(rng, 5, 7), name, *LOCAL, beta=100)


@pytest.mark.parametrize("p", [0.3, 1.0, 1.4])
def test_lp_with_other_exponents(p, rng):
    check_value_and_gradient(0.5 * random_complex(rng, 5, 7), "lp", *PATCHES, beta=1.2, p=p)


@pytest.mark.parametrize("shape", [(9, 6), (2, 3), (1, 8), (8, 1), (3, 71)], ids=str)
def test_windows_wider_than_the_image_and_rows_longer_than_a_vector(shape, rng):
    check_value_and_gradient(0.5 * random_complex(rng, *shape), "lp", half_window(7), 5, beta=2)


@pytest.mark.parametrize("name", FAMILIES)
def test_flat_and_steep_images_stay_finite(name):
    image = np.zeros((6, 9), np.complex64)
    image[4:] = 1e4
    penalty, plain = build(image.shape, name, *PATCHES, beta=50)
    gradient = np.zeros_like(image)
    assert penalty.evaluate(image, BetaStep(50), gradient) == pytest.approx(plain(image), rel=1e-4)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(("offsets", "patch"), [LOCAL, PATCHES], ids=["local", "patches"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_curvature_defines_a_quadratic_that_touches_the_penalty_from_above(offsets, patch, shape, rng):
    image, step = random_complex(rng, 2, *shape)
    penalty, plain = build(shape, "lp", offsets, patch, beta=3)
    gradient = np.zeros_like(image)
    value = penalty.evaluate(image, BetaStep(3), gradient)
    along_step, slope, along_image = astuple(penalty.curvature(step, image))
    # The gradient is H·image.
    assert slope == pytest.approx(np.vdot(step, gradient).real, abs=1e-3)
    assert along_image == pytest.approx(np.vdot(image, gradient).real, rel=1e-5)
    for length in (-2, -0.1, 0.1, 2):
        assert plain(image + length * step) <= value + length * slope + length**2 * along_step / 2


@pytest.mark.parametrize("name", ["l1", "lp"])
@pytest.mark.parametrize("beta", [3, 0.01], ids=["knee below it", "knee beyond it"])
@pytest.mark.parametrize(("offsets", "patch"), [LOCAL, PATCHES], ids=["local", "patches"])
def test_a_threshold_levels_the_potential_off(name, beta, offsets, patch, rng):
    check_value_and_gradient(0.5 * random_complex(rng, 7, 9), name, offsets, patch, beta, threshold=0.9)


@pytest.mark.parametrize("shape", [(7, 9), (3, 71), (4, 5, 6), (2, 2, 19), (5, 1, 3)], ids=str)
@pytest.mark.parametrize("patch", [1, 3])
def test_real_images_and_volumes(shape, patch, rng):
    image = rng.standard_normal(shape, np.float32)
    check_value_and_gradient(image, "lp", half_window(3, len(shape)), patch, beta=2)


@pytest.mark.parametrize("shape", [(7, 9), (2, 5), (3, 4, 5)], ids=str)
def test_periodic_penalty_has_the_pairs_that_cross_the_border(shape, rng):
    offsets, (image, step) = with_diagonals(len(shape)), rng.standard_normal((2, *shape), np.float32)
    lambdas, phi = np.linspace(0.5, 1.5, len(offsets)), answers.capped("huber", DELTA, 0, 1)
    plain = partial(answers.penalty_value, phi=phi, offsets=offsets, lambdas=lambdas, periodic=True)
    penalty = PeriodicPenalty(shape, Potential("huber", DELTA), offsets, lambdas, np.float32)
    gradient, product = np.zeros((2, *shape), np.float32)
    assert penalty.evaluate(image, BetaStep(1), gradient) == pytest.approx(plain(image), rel=2e-5)
    assert relative_error(gradient, answers.numerical_gradient(plain, image)) < 1e-4
    penalty.add_product(image, product)
    assert relative_error(product, gradient) < 1e-6
    assert penalty.curvature(step, image).uv == pytest.approx(np.vdot(step, gradient), rel=1e-3)


def test_product_and_curvature_have_the_same_hessian(rng):
    image, u, v = random_complex(rng, 3, 6, 11)
    penalty, _ = build(image.shape, "lp", *PATCHES, beta=3)
    penalty.evaluate(image, BetaStep(3), np.zeros_like(image))
    product = np.ones_like(image)
    penalty.add_product(v, product)
    assert astuple(penalty.curvature(u, v))[1:] == pytest.approx(
        [np.vdot(w, product - 1).real for w in (u, v)], rel=1e-4
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_edge_maps_are_the_weights_of_the_potential_at_the_first_pixel_of_each_pair(name, rng):
    image, offsets = 0.5 * random_complex(rng, 6, 7), with_diagonals()
    beta = Potential(name, DELTA).weight(0.3)
    maps = build(image.shape, name, offsets, 1, beta)[0].edge_maps(image, BetaStep(beta))
    for edge_map, offset in zip(maps, offsets, strict=True):
        steps = np.abs(answers.differences(image.astype(complex), offset, periodic=True))
        expected = np.minimum(answers.weight(name, steps, DELTA, 0.5) / beta, 1)
        rows, cols = np.indices(image.shape) + np.reshape(offset, (2, 1, 1))
        expected[(rows > 5) | (cols < 0) | (cols > 6)] = 1
        assert edge_map == pytest.approx(expected, abs=1e-4)


def test_half_window_holds_each_pair_once():
    offsets = set(half_window(5))
    opposite = {(-down, -across) for down, across in offsets}
    assert len(offsets) == 12
    assert offsets | opposite | {(0, 0)} == {(row - 2, col - 2) for row, col in np.ndindex(5, 5)}
