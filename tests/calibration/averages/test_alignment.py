import re

import numpy as np
import pytest

from tests.support.answers import centred_fft, relative_error
from tests.support.commands import info, recon
from tests.support.scans import Exam, altered
from tests.support.series import Disc, error_of, said, solved

SAMPLINGS = {
    "full": lambda disc, average: disc.lines(),
    "regular": lambda disc, average: disc.lines(3, centre=14),
    "random": lambda disc, average: disc.lines(48, centre=14) | (disc.rng.random(48) < 0.3),
    "partial Fourier": lambda disc, average: np.arange(48) >= 14,
    "centre repeated": lambda disc, average: disc.lines(48 if average else 1, centre=14),
    "interleaved": lambda disc, average: disc.lines(2, average),
}


def with_phases(disc, count, strength=2.0):
    terms = np.array([np.ones(disc.shape), disc.x, disc.y, disc.x * disc.y, disc.y**2])
    return disc.image * np.exp(1j * strength * np.tensordot(disc.rng.normal(size=(count, 5)), terms, 1))


@pytest.mark.parametrize(
    ("sampling", "coils", "count", "noise"),
    [
        *((name, 6, 4, 0.01) for name in SAMPLINGS),
        ("full", 1, 2, 0.01),
        ("partial Fourier", 1, 3, 0.01),
        ("regular", 6, 16, 0.4),
    ],
)
def test_aligned_averages_are_about_as_good_as_averages_in_phase(sampling, coils, count, noise):
    disc = Disc(coils=coils, noise=noise)
    masks = [SAMPLINGS[sampling](disc, average) for average in range(count)]
    in_phase = solved(disc.acquire([disc.image] * count, masks), "averages")
    aligned = solved(disc.acquire(with_phases(disc, count), masks), "averages")
    # Interleaved averages have no calibration lines, so their maps are less exact.
    allowance = 0.015 if sampling == "interleaved" else 0.01
    assert error_of(aligned, disc.image) < 1.3 * error_of(in_phase, disc.image) + allowance
    assert said(aligned.sidecar, "--no-correct average-phases")
    assert not said(in_phase.sidecar, "averages")
    assert aligned.sidecar["warnings"] == in_phase.sidecar["warnings"] == []


def test_given_maps_unfold_averages_that_have_no_centre():
    disc = Disc()
    kspace = disc.acquire(with_phases(disc, 3), [disc.lines(2)] * 3)
    assert error_of(solved(kspace, "averages", maps=disc.maps), disc.image) < 0.02
    without = solved(kspace, "averages", config="zero-filled")
    assert said(without.sidecar, "cannot be aligned without coil maps", "warnings")


def test_the_size_is_recorded_and_the_correction_can_be_turned_off():
    disc = Disc()
    kspace = disc.acquire([disc.image, disc.image * np.exp(2j)], [True, True])
    aligned = solved(kspace, "averages", config="zero-filled")
    assert error_of(aligned, disc.image) < 0.03
    assert float(re.search(r"up to (\S+) radians", str(aligned.sidecar["guesses"]))[1]) == pytest.approx(
        2, 0.02
    )
    plain = solved(kspace, "averages", config="zero-filled", no_correct="average-phases")
    assert error_of(plain, np.cos(1) * disc.image) < 0.06


@pytest.mark.parametrize("noise", [0, 0.01, 2])
def test_averages_that_agree_keep_their_bits(noise):
    disc = Disc(noise=noise)
    kspace = disc.acquire([disc.image] * 4, [disc.lines(2, centre=12)] * 4)
    checked, plain = (solved(kspace, "averages", no_correct=off) for off in ((), "average-phases"))
    assert np.array_equal(checked.image, plain.image)
    assert checked.sidecar["warnings"] == []


@pytest.mark.parametrize("sampling", ["full", "regular"])
def test_aligning_keeps_the_noise_of_the_plain_mean(sampling):
    disc = Disc(noise=0.5)
    masks = [SAMPLINGS[sampling](disc, 0)] * 8
    aligned, in_phase = (
        solved(disc.acquire(images, masks), "averages", config="zero-filled")
        for images in (with_phases(disc, 8, 1), [disc.image] * 8)
    )
    background = disc.image == 0
    assert aligned.image[background].mean() == pytest.approx(in_phase.image[background].mean(), rel=0.08)
    assert aligned.sidecar["noise"]["sigma"] == pytest.approx(in_phase.sidecar["noise"]["sigma"], rel=0.1)


def test_movement_between_averages_is_told():
    disc = Disc()
    kspace = disc.acquire([disc.image, np.roll(disc.image, 2, 0)], [True, True])
    assert said(solved(kspace, "averages").sidecar, "when the subject moves", "warnings")


def test_a_users_mask_applies_after_the_alignment():
    disc = Disc()
    np.save("scan.npy", disc.acquire(with_phases(disc, 3), [True] * 3))
    np.save("mask.npy", np.tile(disc.lines(2, centre=14), (45, 1)))
    output = recon("--axes averages,coils,rows,cols --mask mask.npy", "scan.npy")
    assert relative_error(output.image.squeeze(), disc.image) < 0.03
    assert "65% sampled" in output.messages


def test_ismrmrd_averages_with_embedded_calibration_are_aligned():
    exam = Exam(slices=2, acceleration=2, calibration_lines=16, noise=0.01)
    imaging = [one for one in exam.readouts if not one.is_flag_set(19)]
    exam.readouts += [altered(one, one.data * np.exp(3j), average=1) for one in imaging]
    exam.save()
    output = recon("--jobs 2")
    assert exam.error_of(output) < 0.05
    assert said(output.sidecar, "averages of slices 0")
    assert np.array_equal(recon("--jobs 1 --slices 1:2").image[..., 0], output.image[..., 1])
    assert info()["warnings"] == []


def test_the_planes_of_a_3d_scan_are_aligned():
    disc = Disc((24, 26), coils=4)
    profile = np.array([0, 0.5, 1, 1, 0.8, 0.3])[:, None, None]
    images = with_phases(disc, 3, 1)[:, None] * profile * np.exp(1j * disc.rng.normal(size=(3, 6, 1, 1)))
    planes = centred_fft(images[:, None] * disc.maps[:, None])
    kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(planes, 2), axis=2, norm="ortho"), 2)
    np.save("scan.npy", kspace.astype(np.complex64))
    output = recon("--axes averages,coils,rows,cols,partitions -c zero-filled", "scan.npy")
    assert relative_error(output.image, profile * disc.image) < 0.02
    assert output.sidecar["warnings"] == []
