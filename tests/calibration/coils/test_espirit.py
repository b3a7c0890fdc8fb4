import numpy as np
import pytest

from mrrecon.calibration.coils.espirit import espirit
from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.fourier import resize, to_kspace
from tests.support.answers import random_complex
from tests.support.scans import small


@pytest.mark.parametrize("matrix", [(96, 80), (63, 51), (40, 33)], ids=str)
@pytest.mark.parametrize("centre", [(24, 24), (32, 12), (13, 17)], ids=str)
def test_maps_point_along_the_true_sensitivities_inside_the_object(matrix, centre):
    protocol = small(matrix=matrix, oversampling=(1, 1), coils=6)
    points = protocol.points(0)
    truth = sensitivities(points, protocol.coils)
    maps = espirit(resize(protocol.kspace(0), centre)[None], matrix, noise=0)
    alignment = np.abs((maps.conj() * truth).sum(axis=0)) / np.linalg.norm(truth, axis=0)
    assert maps.dtype == np.complex64
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0), 1, atol=1e-5)
    assert alignment[head(points) > 0.2].mean() > 0.998
    assert alignment[head(points) > 0.2].min() > 0.97


@pytest.mark.parametrize(("radius", "sets"), [(0.95, 1), (1.08, 2)], ids=["near the border", "beyond it"])
def test_a_second_set_is_kept_for_a_thin_fold_but_not_for_the_blur_across_a_border(
    radius, sets, monkeypatch, rng
):
    rows, cols = np.meshgrid(np.linspace(-1, 1, 160), np.linspace(-2, 2, 320), indexing="ij")
    loops = 1 / (rows + 1j * cols - 1.6 * np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)[:, None, None])
    wide = loops / np.linalg.norm(loops, axis=0) * (np.hypot(rows / 0.95, cols / radius) < 1)
    centre = resize(to_kspace(wide)[..., ::2], (24, 24))[None]
    centre = (centre + 0.01 * random_complex(rng, *centre.shape)).astype(np.complex64)
    assert espirit(centre, (160, 160), 0.01).size == sets * 8 * 160**2
    monkeypatch.setattr("mrrecon.calibration.coils.espirit.NEGLIGIBLE_SHARE", -1)
    assert espirit(centre, (160, 160), 0.01).ndim == 4
