"""The iteration for a series, and the operator that it is given."""

import numpy as np
import pytest

from mrrecon.operators.series import SeriesOperator
from mrrecon.scan import Slice
from mrrecon.solvers.series import shrinkage_steps
from tests.support.answers import centred_fft, centred_ifft, random_complex
from tests.support.series import Disc


@pytest.fixture
def pictures():
    disc = Disc(shape=(24, 20), coils=3)
    maps = disc.maps.astype(np.complex64)
    lines = [np.broadcast_to(disc.lines(2, first, 4), disc.shape) for first in (0, 1)]
    masks = [*lines, disc.rng.random(disc.shape) < 0.5, lines[0]]
    kspace = disc.acquire([disc.image] * 4, masks)
    return [Slice(samples, mask, maps) for samples, mask in zip(kspace, masks, strict=True)]


def test_pictures_that_share_their_maps_keep_their_own_masks(pictures, rng):
    series = random_complex(rng, 1, 4, 24, 20).astype(np.complex64)
    operator, out = SeriesOperator(pictures), np.empty_like(series)
    for number, (data, image, found) in enumerate(zip(pictures, series[0], out[0], strict=True)):
        operator.normal(series, number, out)
        wanted = np.sum(data.maps.conj() * centred_ifft(centred_fft(data.maps * image) * data.mask), axis=0)
        assert np.allclose(found, wanted, atol=1e-4)


def test_the_logged_misfit_is_the_true_one_and_the_cost_falls_at_a_fixed_threshold(pictures):
    taken = list(shrinkage_steps(SeriesOperator(pictures), [0.03] * 30))
    predicted = [
        centred_fft(data.maps * image) * data.mask
        for data, image in zip(pictures, taken[-1].series[0], strict=True)
    ]
    misfit = np.sum(np.abs(np.subtract(predicted, [data.kspace for data in pictures])) ** 2)
    assert taken[-1].step.data == pytest.approx(misfit, rel=0.01)
    assert taken[-1].step.cost < taken[4].step.cost < taken[0].step.cost


def test_a_norm_that_was_taken_too_low_does_not_make_the_steps_diverge(pictures, monkeypatch):
    *_, right = shrinkage_steps(SeriesOperator(pictures), [0.03] * 40)
    monkeypatch.setattr(SeriesOperator, "squared_norm", lambda _: 0.5)
    *_, found = shrinkage_steps(SeriesOperator(pictures), [0.03] * 40)
    assert found.step.data < 2 * right.step.data
