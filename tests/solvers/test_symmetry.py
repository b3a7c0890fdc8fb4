"""The mirror that fills the missing side of a partial Fourier scan."""

import numpy as np
import pytest
from scipy import ndimage

from mrrecon.evaluation.sampling import random_lines, regular_lines
from mrrecon.fourier import to_image, to_kspace
from mrrecon.solvers.symmetry import mirror_missing_side

SIZE = 64
LINES = np.arange(SIZE)


def error_ratio(truth, mask):
    """Give the error of the completed image over that of zero filling."""
    mask = np.broadcast_to(mask, truth.shape)
    plain = to_image(to_kspace(truth.astype(np.complex64)) * mask)
    mirror_missing_side(completed := plain.copy(), mask)
    return np.linalg.norm(completed - truth) / np.linalg.norm(plain - truth)


def texture(rng):
    return ndimage.gaussian_filter(rng.standard_normal((SIZE, SIZE)), 0.8, mode="wrap")


@pytest.mark.parametrize("mask", [LINES >= 24, LINES < 40, LINES[:, None] >= 16, LINES[:, None] < 48])
@pytest.mark.parametrize("scale", [1, 1e15])
def test_a_smooth_phase_gives_back_the_missing_side(mask, scale, rng):
    phase = np.exp(1j * (1 + 0.5 * np.sin(2 * np.pi * LINES / SIZE)))
    assert error_ratio(scale * (3 + texture(rng)) * phase, mask) < 0.35


def test_a_rough_phase_is_not_mirrored(rng):
    # Mirroring everywhere would raise the error by √2.
    assert error_ratio(3 + texture(rng) + 1j * texture(rng), LINES >= 24) < 1.03


def test_masks_with_two_sides_leave_the_image_alone(rng):
    masks = [LINES >= 0, LINES < 0, LINES >= 31, regular_lines(SIZE, 4), random_lines(SIZE, 2, 8, rng)]
    for mask in masks:
        image = (3 + texture(rng)).astype(np.complex64)
        mirror_missing_side(completed := image.copy(), np.broadcast_to(mask, image.shape))
        assert np.array_equal(completed, image)
