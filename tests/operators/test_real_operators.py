"""The operators on real images, which are blur, stacks and projection, against dense matrices and SciPy."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from mrrecon.operators.blur import blur, gaussian
from mrrecon.operators.projection import Projection
from mrrecon.operators.stacks import Stacks
from tests.support.answers import dense, relative_error

SHAPE = (6, 6, 4)
SKEW = np.random.default_rng(1).random((3, 4, 2), np.float32)
KERNELS = {
    "point": np.ones((1, 1, 1), np.float32),
    "gaussian": gaussian((1, 0.6, 0)),
    "wider than the image": gaussian((2, 0, 1.5)),
    "skew": SKEW,
    "signed": SKEW - 0.3,
    "skew and wide": np.linspace(0, 1, 11, dtype=np.float32).reshape(1, 1, 11),
}
WHOLE = [np.arange(7.0)] * 2
OPERATORS = {name: blur(SHAPE, kernel) for name, kernel in KERNELS.items()} | {
    "one stack": Stacks(SHAPE, [[*WHOLE, np.array([0.0, 2, 4])]]),
    "shifted stacks": Stacks(SHAPE, [[*WHOLE, np.array([0.0, 2])], [*WHOLE, np.array([0.7, 2.2, 3.7])]]),
    "projection": Projection(6, 4, np.linspace(0, 6, 7), 2.7),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_adjoint_normal_and_upper_spectrum_agree_with_the_dense_matrix(name, rng):
    operator, image = OPERATORS[name], rng.standard_normal(SHAPE, np.float32)
    matrix = dense(operator.forward, SHAPE, np.float32).astype(float)
    data = rng.standard_normal(operator.forward(image).shape, np.float32)
    for found, expected in (
        (operator.adjoint(data), matrix.T @ data.ravel()),
        (operator.normal(image), matrix.T @ matrix @ image.ravel()),
    ):
        assert (found.dtype, found.flags.c_contiguous) == (np.float32, True)
        assert relative_error(found, expected.reshape(SHAPE)) < 1e-5
    bound = dense(partial(operator.basis.multiply, spectrum=operator.upper_spectrum), SHAPE)
    assert np.linalg.eigvalsh(bound - matrix.T @ matrix).min() > -1e-5 * operator.upper_spectrum.max()


@pytest.mark.parametrize("name", KERNELS)
def test_blur_is_convolution_with_reflecting_borders(name, rng):
    image = rng.standard_normal(SHAPE, np.float32)
    expected = ndimage.convolve(image.astype(float), KERNELS[name], mode="reflect")
    assert relative_error(OPERATORS[name].forward(image), expected) < 1e-5


def test_gaussian_is_that_of_scipy(rng):
    image = rng.standard_normal(SHAPE, np.float32)
    assert (
        relative_error(OPERATORS["gaussian"].forward(image), ndimage.gaussian_filter(image, (1, 0.6, 0)))
        < 1e-5
    )


def test_a_thick_voxel_is_the_mean_over_its_box(rng):
    image = rng.standard_normal(SHAPE, np.float32)
    tenths = np.repeat(image, 10, axis=2)
    stacks = [tenths[..., :20].mean(axis=2), tenths[..., 7:37].reshape(6, 6, 2, 15).mean(axis=3)]
    expected = np.concatenate([stack.ravel() for stack in stacks])
    assert relative_error(OPERATORS["shifted stacks"].forward(image), expected) < 1e-5


@pytest.mark.parametrize(("size", "centre"), [(48, 24), (47, 23), (48, 23.5)])
def test_projection_of_a_blob_is_its_line_integral(size, centre):
    angles, (down, across) = np.radians(np.arange(0, 360, 15)), np.indices((size, size)) - centre
    blob = np.exp(-((down - 6) ** 2 + (across + 9) ** 2) / 18).astype(np.float32)
    distance = np.arange(size)[:, None] - centre - (-9 * np.cos(angles) - 6 * np.sin(angles))
    sinogram = Projection(size, 1, angles, centre).forward(blob[..., None])[..., 0]
    assert relative_error(sinogram, np.sqrt(18 * np.pi) * np.exp(-(distance**2) / 18)) < 0.01
    assert sinogram.sum(axis=0) == pytest.approx(blob.sum(), rel=1e-4)
