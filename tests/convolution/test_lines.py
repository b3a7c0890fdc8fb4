import numpy as np
import pytest

from mrrecon.convolution.lines import LineConvolution
from mrrecon.convolution.plans import circular_plan, direct_plan, embedding_plan
from mrrecon.convolution.row_coils import WEAK_SHARE, row_coils
from tests.support.answers import random_complex, relative_error


def plain(maps, passband, axis, image):
    coils = (maps.astype(complex) * image[:, None]).sum(axis=0)
    spectra = np.fft.fft(coils, axis=axis + 1) * np.expand_dims(passband, 1 - axis)
    return (maps.conj() * np.fft.ifft(spectra, axis=axis + 1)).sum(axis=1)


def loops(shape, count):
    """Make the smooth maps of a ring of coils, each of which sees mostly its own side."""
    rows, cols = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    maps = 1 / (rows + 1j * cols - 1.6 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None])
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)[None]


@pytest.mark.parametrize("size", [*range(1, 34), 49, 97, 143, 210, 244, 256, 257, 320, 367, 368, 372, 396])
@pytest.mark.parametrize("plan", [direct_plan, embedding_plan])
def test_every_length_matches_numpy_along_either_axis(size, plan, rng):
    passband = (rng.uniform(0.5, 1, size) * (rng.random(size) < 0.3)).astype(np.float32)
    passband[size // 3] = 1
    for axis, shape in enumerate([(size, 11), (11, size)]):
        maps, image = random_complex(rng, 3, 2, *shape), random_complex(rng, 3, *shape)
        maps[1:] *= rng.random((2, 1, *shape)) < 0.1
        found = LineConvolution(row_coils(maps, axis), passband, axis, plan(size))(image)
        assert relative_error(found, plain(maps, passband, axis, image)) < 1e-6


@pytest.mark.parametrize("axis", [0, 1])
def test_smooth_maps_need_few_coils_and_give_a_close_lower_bound(axis, rng):
    maps, passband = loops((128, 128), 16), (np.arange(128) % 4 == 0).astype(np.float32)
    coils, image = row_coils(maps, axis), random_complex(rng, 1, 128, 128)
    found, expected = LineConvolution(coils, passband, axis)(image), plain(maps, passband, axis, image)
    assert coils.strips[:, 1].mean() < 9
    assert np.linalg.norm(found - expected) < 3 * WEAK_SHARE * np.linalg.norm(image)
    assert np.vdot(image, expected - found).real > 0


def test_a_pixel_with_unusual_maps_keeps_its_weight(rng):
    maps, image = loops((8, 2048), 16), np.zeros((1, 8, 2048), np.complex64)
    maps[0, :, 3, 50], image[0, 3, 50] = np.exp(2j * np.pi * rng.random(16)) / 4, 1
    found = LineConvolution(row_coils(maps, 1), np.ones(2048, np.float32), 1)(image)
    assert found[0, 3, 50] == pytest.approx(1, abs=0.01)


def test_maps_that_are_cropped_to_a_few_pixels_keep_them(rng):
    maps, image = np.zeros((1, 4, 24, 300), np.complex64), random_complex(rng, 1, 24, 300)
    maps[0, :, 9, 100:102] = random_complex(rng, 4, 2)
    passband = rng.random(300, np.float32)
    found = LineConvolution(row_coils(maps, 1), passband, 1)(image)
    assert relative_error(found, plain(maps, passband, 1, image)) < 1e-6


def test_only_awkward_lengths_are_embedded():
    assert [circular_plan(size, 0.25).halves for size in (320, 368, 372, 396, 367, 362)] == [1, 1, 1, 1, 2, 2]
