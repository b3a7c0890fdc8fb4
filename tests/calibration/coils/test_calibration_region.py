import numpy as np
import pytest

from mrrecon.calibration.coils.calibration_region import calibration_shape
from tests.support.scans import regular_mask


@pytest.mark.parametrize(
    ("lines", "expected"),
    [(regular_mask(40, 3, 14), (32, 14)), (regular_mask(41, 4, 0), (32, 1)), (np.ones(9, bool), (32, 9))],
)
def test_calibration_region_is_the_fully_sampled_centre(lines, expected):
    mask = np.broadcast_to(lines, (50, len(lines)))
    assert calibration_shape(mask) == expected
    assert calibration_shape(mask.T) == expected[::-1]
