import numpy as np
import pytest

from mrrecon.calibration.coils.espirit import espirit
from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.fourier import resize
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
