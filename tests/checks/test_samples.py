"""Faults that an image can fit perfectly, and that only the samples themselves give away."""

import re

import numpy as np
import pytest

from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.checks import autofocus
from mrrecon.checks.gain import gain_of_calibration
from mrrecon.checks.halves import shift_between_halves
from tests.support.answers import centred_fft, random_complex
from tests.support.scans import regular_mask
from tests.support.spoilt import Subject


def move(subject, lines, pixels):
    rows, cols = (np.fft.fftshift(np.fft.fftfreq(size)) for size in subject.mask.shape)
    ramp = np.exp(2j * np.pi * (pixels[0] * rows[:, None] + pixels[1] * cols))
    subject.kspace[..., lines] *= ramp[:, lines]


@pytest.mark.parametrize("options", ["", "-c zero-filled", "--set lambda=1e-6"])
@pytest.mark.parametrize(("coils", "step"), [(1, 1), (2, 2), (8, 3)])
def test_movement_is_reported_whatever_the_coils_and_the_penalty(coils, step, options):
    subject = Subject(coils, step=step)
    assert not subject.recon(options).sidecar["warnings"]
    move(subject, np.s_[1::5], (1, 3))
    warning = subject.warning(options)
    assert "slice 0 of scan.h5" in warning
    assert "movement" in warning


@pytest.mark.parametrize("lines", [np.s_[::2], np.s_[31:], np.s_[45::3]], ids=["alternate", "half", "outer"])
def test_a_phase_that_changes_between_lines_is_reported(lines):
    subject = Subject(step=1)
    subject.kspace[..., lines] *= np.exp(1.2j)
    assert re.search("movement|moves", subject.warning())


@pytest.mark.parametrize("coils", [1, 6])
def test_one_movement_at_the_centre_line_is_reported_with_its_size(coils):
    subject = Subject(coils, step=1)
    assert shift_between_halves(subject.kspace.astype(np.complex64), subject.mask) is None
    move(subject, np.s_[28:], (0, 3))
    shift = shift_between_halves(subject.kspace.astype(np.complex64), subject.mask)
    assert shift == pytest.approx(3 / 56, abs=0.01)
    assert "movement" in subject.warning()


def test_lines_may_run_along_the_rows():
    subject = Subject()
    move(subject, np.s_[1::5], (1, 3))
    subject.kspace, subject.truth = subject.kspace.swapaxes(1, 2), subject.truth.T
    assert "movement" in subject.warning("-c zero-filled")


@pytest.mark.parametrize("coils", [1, 2, 3, 8])
@pytest.mark.parametrize("noise", [0.3, 1, 100])
def test_noise_is_not_taken_for_movement(coils, noise):
    warnings = Subject(coils, step=1, noise=noise).recon("-c zero-filled").sidecar["warnings"]
    assert not [text for text in warnings if "movement" in text]


def test_a_subject_that_lies_off_centre_throughout_has_not_moved():
    subject = Subject()
    move(subject, np.s_[:], (2.5, 3.5))
    assert not subject.recon().sidecar["warnings"]


@pytest.mark.parametrize(("coils", "spokes"), [(1, 0), (6, 0), (2, 40)])
def test_a_clipped_centre_is_reported(coils, spokes):
    subject = Subject(coils, (48, 48), step=1, spokes=spokes, noise=0.005 * (not spokes))
    assert not subject.recon().sidecar["warnings"]
    limit = 0.2 * np.abs(subject.kspace).max()
    subject.kspace = subject.kspace.real.clip(-limit, limit) + 1j * subject.kspace.imag.clip(-limit, limit)
    assert "is clipped" in subject.recon().sidecar["warnings"][-1]


def test_a_symmetric_ring_without_noise_is_not_taken_for_clipped():
    subject = Subject(1, (64, 64), step=1)
    radius = np.hypot(*(np.indices((64, 64)) - 32))
    subject.kspace = (1 + np.exp(-((radius - 3) ** 2)) * 50)[None] * np.exp(-radius / 6) + 0j
    assert not subject.recon("-c zero-filled").sidecar["warnings"]


@pytest.mark.parametrize("coils", [1, 3])
def test_entropy_and_its_gradient_against_plain_numpy(coils, rng):
    kspace = random_complex(rng, coils, 12, 10)

    def entropy(errors):
        phases = errors[:10] + np.outer((np.arange(12) - 6) / 4, errors[10:])
        blocks = np.fft.fft2(kspace * np.exp(1j * phases), norm="ortho").reshape(coils, 3, 4, 10)
        covariances = np.einsum("aipj,bipj->ijab", blocks, blocks.conj()) / 4 + 1e-3 * np.eye(coils)
        return 4 * np.linalg.slogdet(covariances)[1].sum()

    computed = autofocus._entropy(kspace, 1e-3)
    assert computed.value == pytest.approx(entropy(np.zeros(20)), rel=1e-4, abs=1e-2)
    assert computed.gradient == pytest.approx(
        [(entropy(step) - entropy(-step)) / 2e-5 for step in 1e-5 * np.eye(20)], abs=0.02
    )


@pytest.mark.parametrize("gain", [0.15, 5, 40])
@pytest.mark.parametrize("coils", [1, 2])
def test_calibration_lines_with_another_gain_are_reported_with_its_size(coils, gain):
    subject = Subject(coils, (96, 96), noise=0.001)
    subject.kspace[..., 36:60] *= gain
    factor = re.search(r"calibration lines .* factor of about (\d+)", subject.warning("-c zero-filled"))
    assert int(factor[1]) == pytest.approx(max(gain, 1 / gain), rel=0.35)


def test_the_strong_and_weak_lines_of_a_rectangle_are_no_step_in_gain():
    rng, place = np.random.default_rng(0), np.abs(np.arange(-48, 48))
    for _ in range(100):
        height, width = rng.integers(4, 44, 2)
        lines = regular_mask(96, rng.integers(2, 5), 24)
        kspace = centred_fft(np.outer(place < height, place < width)[None].astype(float))
        kspace = ((kspace + 1e-4 * random_complex(rng, *kspace.shape)) * lines).astype(np.complex64)
        assert gain_of_calibration(kspace, lines, CoilMix.identity(1), 1e-4) is None


@pytest.mark.parametrize("options", ["", "-c zero-filled"])
@pytest.mark.parametrize("line", [27, 28])
def test_one_coil_that_lost_a_central_line_is_reported(line, options):
    subject = Subject(1, step=1)
    subject.kspace[..., line] = 0
    warnings = subject.recon(options).sidecar["warnings"]
    assert any("centre of k-space are missing" in text for text in warnings)
