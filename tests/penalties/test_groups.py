"""The prior on groups of similar patches, against plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from mrrecon.penalties import groups
from mrrecon.penalties.groups import MEMBERS, GroupPrior, has_room_for_groups, similar_patches
from mrrecon.penalties.phase import smooth_phase

SHAPES = [(16, 24), (21, 18), (6, 13)]


def random_image(shape, rng):
    return (rng.standard_normal((*shape, 2)) @ (1, 1j)).astype(np.complex64)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_group_holds_the_nearest_patches_within_reach(shape, rng):
    guide = rng.standard_normal(shape).astype(np.float32)
    patches = sliding_window_view(guide, (4, 4))
    down, across = np.indices(patches.shape[:2])
    corners = [
        (min(row, shape[0] - 4), min(col, shape[1] - 4))
        for row in range(0, shape[0], 4)
        for col in range(0, shape[1], 4)
    ]
    for (row, col), found in zip(corners, similar_patches(guide), strict=True):
        distances = ((patches - patches[row, col]) ** 2).sum(axis=(2, 3))
        distances *= 1 + groups.NEARNESS * ((down - row) ** 2 + (across - col) ** 2)
        distances[np.maximum(abs(down - row), abs(across - col)) > groups.REACH] = np.inf
        assert len(set(found)) == MEMBERS
        chosen = np.sort(distances[np.divmod(found, shape[1])])
        np.testing.assert_allclose(chosen, np.sort(distances, axis=None)[:MEMBERS], rtol=1e-3)


@pytest.mark.parametrize("value", [0, 1e30])
def test_the_groups_of_a_flat_image_lie_inside_it(value):
    rows, cols = np.divmod(similar_patches(np.full((6, 13), value, np.float32)), 13)
    assert rows.min() == cols.min() == 0
    assert (rows.max(), cols.max()) == (2, 9)


@pytest.mark.parametrize("guide", [np.ones((5, 40)), np.ones((40, 2)), np.full((16, 16), np.nan)])
def test_an_image_that_cannot_be_grouped_is_refused(guide):
    assert not has_room_for_groups(guide.shape) or np.isnan(guide).any()
    with pytest.raises(ValueError, match="finite image that has room"):
        similar_patches(guide)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [1, 1e12])
def test_the_product_is_that_of_the_groups_inverse_covariances(shape, scale, rng):
    pilot, image = random_image(shape, rng) * np.float32(scale), random_image(shape, rng)
    strength, floor = 0.7 * scale**2, 0.2 * scale**2
    prior, phase = GroupPrior(pilot), smooth_phase(pilot)
    prior.adapt(pilot, strength, floor)

    starts = similar_patches((pilot * phase.conj()).real)
    counts = np.bincount(starts.ravel(), minlength=image.size).reshape(shape)
    cover = sliding_window_view(np.pad(counts, (2, 1), "symmetric"), (4, 4)).sum(axis=(2, 3)).ravel()
    expected = np.zeros(image.size, complex)
    for group in starts:
        pixels = group[:, None] + (np.arange(4)[:, None] * shape[1] + np.arange(4)).ravel()
        for part, unit in ((np.real, 1), (np.imag, 1j)):
            learned, patches = (part(x / phase).ravel()[pixels].astype(float) for x in (pilot, image))
            covariance = np.cov(learned.T, bias=True)
            covariance += (floor + groups.SHRINKAGE * covariance.trace() / 16) * np.eye(16)
            product = np.linalg.solve(covariance, (patches - patches.mean(axis=0)).T).T
            np.add.at(expected, pixels, unit * strength / cover[group].mean() * product)
    np.testing.assert_allclose(prior.product(image), expected.reshape(shape) * phase, atol=2e-4)


def test_a_support_keeps_the_groups_whose_reference_overlaps_it(rng):
    guide, support = rng.random((16, 20), np.float32), np.zeros((16, 20), bool)
    support[5, 7:9] = True
    # The references tile the image in reading order, five to a row.
    assert np.array_equal(similar_patches(guide, support), similar_patches(guide)[[6, 7]])
    assert (
        not GroupPrior(guide.astype(np.complex64), ~np.ones_like(support))
        .product(guide.astype(np.complex64))
        .any()
    )


def test_the_prior_is_stiff_where_the_image_is_flat(rng):
    image = random_image((42, 38), rng)
    image[:, 19:] *= 0.01
    prior = GroupPrior(image)
    prior.adapt(image, 1, 0.01)
    stiffness = prior.stiffness()
    assert stiffness.shape == image.shape
    assert stiffness.mean() == pytest.approx(1, abs=0.1)
    assert stiffness[:, 28:].min() > 5 * stiffness[:, :10].max() > 0
