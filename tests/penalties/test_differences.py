from functools import partial

import numpy as np
import pytest

from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.neighbours import NEAREST, half_window
from mrrecon.penalties.potentials import FAMILIES, Potential
from tests.support import answers
from tests.support.answers import SHAPES, random_complex, relative_error

DELTA = 0.8
LOCAL, PATCHES = (NEAREST, 1), (half_window(3), 3)


def build(shape, name, offsets, patch, beta, p=0.5):
    """The compiled penalty, and its plain version as a function of the image."""
    lambdas = np.linspace(0.5, 1.5, len(offsets)).tolist()
    phi = answers.capped(name, DELTA, p, beta)
    plain = partial(answers.penalty_value, phi=phi, offsets=offsets, lambdas=lambdas, patch=patch)
    return DifferencePenalty(shape, Potential(name, DELTA, p), offsets, lambdas, patch), plain


def check_value_and_gradient(image, name, offsets, patch, beta, p=0.5):
    penalty, plain = build(image.shape, name, offsets, patch, beta, p)
    gradient = np.ones_like(image)
    assert penalty.evaluate(image, beta, gradient) == pytest.approx(plain(image), rel=2e-5)
    assert relative_error(gradient - 1, answers.numerical_gradient(plain, image)) < 1e-4


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("offsets", "patch"), [LOCAL, PATCHES], ids=["local", "patches"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_value_and_gradient_match_the_plain_formula(name, offsets, patch, shape, rng):
    # This β puts the knee among the image's differences, so that both branches count.
    beta = Potential(name, DELTA).weight(0.9)
    check_value_and_gradient(0.5 * random_complex(rng, *shape), name, offsets, patch, beta)


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if not family.cornered])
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
    assert penalty.evaluate(image, 50, gradient) == pytest.approx(plain(image), rel=1e-4)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize(("offsets", "patch"), [LOCAL, PATCHES], ids=["local", "patches"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_curvature_defines_a_quadratic_that_touches_the_penalty_from_above(offsets, patch, shape, rng):
    image, step = random_complex(rng, 2, *shape)
    penalty, plain = build(shape, "lp", offsets, patch, beta=3)
    gradient = np.zeros_like(image)
    value = penalty.evaluate(image, 3, gradient)
    along_step, slope, along_image = penalty.curvature(step, image)
    # The gradient is H·image.
    assert slope == pytest.approx(np.vdot(step, gradient).real, abs=1e-3)
    assert along_image == pytest.approx(np.vdot(image, gradient).real, rel=1e-5)
    for length in (-2, -0.1, 0.1, 2):
        assert plain(image + length * step) <= value + length * slope + length**2 * along_step / 2


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_spectrum_is_that_of_periodic_differences(shape, rng):
    offsets, lambdas, image = half_window(3), [1, 2, 3, 4], random_complex(rng, *shape)
    penalty = DifferencePenalty(shape, Potential("lp"), offsets, lambdas, 3)
    expected = sum(
        strength * (2 * image - np.roll(image, offset, (0, 1)) - np.roll(image, np.negative(offset), (0, 1)))
        for offset, strength in zip(offsets, lambdas, strict=True)
    )
    assert relative_error(np.fft.ifft2(penalty.spectrum * np.fft.fft2(image)), expected) < 1e-5


def test_half_window_holds_each_pair_once():
    offsets = set(half_window(5))
    opposite = {(-down, -across) for down, across in offsets}
    assert len(offsets) == 12
    assert offsets | opposite | {(0, 0)} == {(row - 2, col - 2) for row, col in np.ndindex(5, 5)}
