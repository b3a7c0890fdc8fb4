import numpy as np
import pytest

from mrrecon.evaluation.trajectories import fourier_sum, radial, spiral
from mrrecon.fourier import positions
from mrrecon.operators.density import cell_areas
from mrrecon.operators.noncartesian import NonCartesian
from mrrecon.operators.nufft import LARGEST_SINGLE
from mrrecon.scan import Trajectory
from tests.support.answers import SHAPES, centred_fft, random_complex, relative_error


@pytest.fixture(params=SHAPES, ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=[None, (3,), (2, 3)], ids=["no maps", "3 coils", "2 sets"])
def problem(request, shape, rng):
    """Make an operator, its dense matrix, and an image."""
    points, mask = rng.uniform(-0.5, 0.5, (5, 12, 2)).astype(np.float32), rng.random((5, 12)) < 0.8
    gains = rng.uniform(0.5, 1, (5, 12)).astype(np.float32)
    pixels = np.indices(shape).reshape(2, -1) - np.array(shape)[:, None] // 2
    sampling = (mask * gains).reshape(-1, 1) * np.exp(-2j * np.pi * points.reshape(-1, 2) @ pixels)
    maps = request.param and random_complex(rng, *request.param, *shape)
    sets = np.ones((1, 1, *shape)) if maps is None else maps.reshape(-1, 3, *shape)
    matrix = np.block([[sampling * one.ravel() for one in coil] for coil in sets.swapaxes(0, 1)])
    operator = NonCartesian(Trajectory(points, shape, gains=gains), mask, maps)
    return (
        operator,
        matrix / np.sqrt(np.prod(shape)),
        random_complex(rng, *(request.param or ())[:-1], *shape),
    )


def test_forward_adjoint_and_toeplitz_normal_match_the_dense_matrix(problem, rng):
    operator, matrix, image = problem
    forward = operator.forward(image)
    kspace = random_complex(rng, *forward.shape)
    assert relative_error(forward.ravel(), matrix @ image.ravel()) < 1e-5
    assert relative_error(operator.adjoint(kspace).ravel(), matrix.conj().T @ kspace.ravel()) < 1e-5
    assert relative_error(operator.normal(image).ravel(), matrix.conj().T @ matrix @ image.ravel()) < 1e-5
    assert forward.dtype == operator.normal(image).dtype == operator.adjoint(kspace).dtype == np.complex64


def test_upper_spectrum_lies_above_the_normal_matrix(problem, shape):
    operator, matrix, image = problem
    sets = image.size // np.prod(shape)
    fourier = np.kron(np.eye(sets), np.kron(*(np.fft.fft(np.eye(size), norm="ortho") for size in shape)))
    normal = fourier @ matrix.conj().T @ matrix @ fourier.conj().T
    assert np.linalg.eigvalsh(np.diag(np.tile(operator.upper_spectrum.ravel(), sets)) - normal).min() > -1e-4


def test_points_on_the_grid_give_the_centred_fft(shape, rng):
    points = np.stack(np.meshgrid(*map(positions, shape), indexing="ij"), axis=-1).astype(np.float32)
    operator, image = (
        NonCartesian(Trajectory(points, shape), np.ones(shape, bool)),
        random_complex(rng, *shape),
    )
    assert relative_error(operator.forward(image)[0], centred_fft(image)) < 1e-5


def test_cells_of_spokes_grow_with_the_radius():
    points = radial(64, 64)
    radius, areas = np.linalg.norm(points, axis=-1).ravel(), cell_areas(points.reshape(-1, 2))
    inner = (radius > 0) & (radius < 0.45)
    np.testing.assert_allclose(areas[inner], np.pi * radius[inner] / 64**2, rtol=0.01)
    assert areas.sum() == pytest.approx(np.pi / 4, rel=0.03)


@pytest.mark.parametrize("points", [radial(100, 128), spiral(8, 96)], ids=["radial", "spiral"])
def test_gridding_gives_a_smooth_image_at_its_own_intensity(points):
    image = np.exp(-60 * ((positions(64)[:, None] - 0.1) ** 2 + positions(64) ** 2)).astype(np.complex64)
    operator = NonCartesian(Trajectory(points, (64, 64)), np.ones(points.shape[:2], bool))
    assert relative_error(operator.gridded(fourier_sum(image[None], points) / 64)[0], image) < 0.05


@pytest.mark.parametrize("step", [1, 2, 4])
def test_share_of_kspace_falls_with_the_shots(step):
    points = spiral(8, 64)
    mask = np.broadcast_to(np.arange(8)[:, None] % step == 0, points.shape[:2])
    covered = NonCartesian(Trajectory(points, (64, 64)), mask).shares.sum()
    assert covered == pytest.approx(np.pi * 32**2 / step, rel=0.05)


def test_single_precision_stays_accurate_on_the_widest_grid_that_has_it(rng):
    shape = (LARGEST_SINGLE, LARGEST_SINGLE)
    points, image = rng.uniform(-0.5, 0.5, (1, 50, 2)).astype(np.float32), random_complex(rng, *shape)
    down, across = np.exp(-2j * np.pi * points[0].T.astype(float)[..., None] * positions(shape[0]) * shape[0])
    found = NonCartesian(Trajectory(points, shape), np.ones((1, 50), bool)).forward(image)
    assert relative_error(found[0, 0], ((down @ image) * across).sum(axis=1) / shape[0]) < 1e-4
