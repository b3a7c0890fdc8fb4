"""The falling threshold of a series."""

import numpy as np
import pytest

from mrrecon.methods.shared.series import EVEN_FALL, Thresholds


def test_a_short_fall_has_a_constant_factor():
    thresholds = Thresholds(0.2, 0.02)
    assert thresholds.iterations == 40
    assert thresholds.over(40) == pytest.approx(np.geomspace(0.2, 0.02, 40))


@pytest.mark.parametrize("stop", [0.008, 0.0005])
def test_a_long_fall_starts_slowly_and_still_ends_at_its_stop(stop):
    thresholds = Thresholds(0.2, stop)
    values = np.array(thresholds.over(thresholds.iterations))
    factors = values[:-1] / values[1:]
    assert values[[0, -1]] == pytest.approx([0.2, stop])
    assert 1 < factors[:5].min() < factors[:5].max() < EVEN_FALL < factors[-1]
    assert thresholds.over(1) == pytest.approx([stop])
