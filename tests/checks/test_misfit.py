"""The residual of a solved slice, and the cause that it points to."""

import numpy as np
import pytest

from benchmarks.spoiling import good_scan
from benchmarks.trust import reconstruct
from mrrecon.checks.residual import residual_of, residual_over_noise
from mrrecon.config.presets import preset_names
from mrrecon.scan import Slice
from mrrecon.writers.patterns import unpack_picture
from tests.support.answers import centred_fft, random_complex, relative_error
from tests.support.spoilt import Subject

RADIAL = {"spokes": 60, "matrix": (48, 48)}


@pytest.mark.parametrize("shape", [(8, 6), (7, 9)])
@pytest.mark.parametrize("sets", [(), (2,)])
def test_residual_is_the_data_less_the_centred_transform(shape, sets, rng):
    maps, image = random_complex(rng, *sets, 3, *shape), random_complex(rng, *sets, *shape)
    mask = rng.random(shape) < 0.5
    kspace = random_complex(rng, 3, *shape) * mask
    coils = (maps * image[..., None, :, :]).reshape(-1, 3, *shape).sum(axis=0)
    assert (
        relative_error(residual_of(Slice(kspace, mask, maps), image), kspace - centred_fft(coils) * mask)
        < 1e-5
    )


@pytest.mark.parametrize("preset", [name for name in preset_names() if name != "zero-filled"])
@pytest.mark.parametrize("noise", [0.005, 0.05])
def test_a_good_scan_fits_to_about_its_noise(preset, noise):
    sidecar = Subject(coils=8, noise=noise).recon(f"-c {preset}").sidecar
    assert not sidecar["warnings"]
    assert 0.7 < sidecar["fit"][0] < 1.3


def test_fit_is_the_residual_over_the_noise(rng):
    subject = Subject(step=1, noise=0.02)
    subject.beside["maps"] = subject.maps + (subject.truth <= 1e-6) * np.eye(6)[0, :, None, None]
    np.save("noise.npy", 0.02 * random_complex(rng, 6, 20000))
    sidecar = subject.recon("--noise noise.npy --set lambda=0 --set scale=1").sidecar
    # Least squares takes up the noise of one coil in six.
    assert sidecar["fit"] == [pytest.approx(np.sqrt(5 / 6), rel=0.03)]
    assert np.nanmedian(residual_over_noise(unpack_picture(sidecar["residual"]))) == pytest.approx(
        0.9, abs=0.12
    )


@pytest.mark.parametrize("seed", range(12))
def test_good_phantoms_get_no_warning_and_no_correction(seed):
    _, warnings, corrected = reconstruct(good_scan([], np.random.default_rng(seed)))
    assert (warnings, corrected) == ([], False)


@pytest.mark.parametrize("scan", [{}, RADIAL], ids=["Cartesian", "radial"])
@pytest.mark.parametrize("harm", [np.conj, np.fliplr, np.flipud], ids=["conjugated", "mirrored", "reordered"])
def test_maps_that_do_not_belong_are_named(scan, harm):
    subject = Subject(**scan)
    subject.beside["maps"] = subject.maps
    assert not subject.recon().sidecar["warnings"]
    subject.beside["maps"] = harm(subject.maps)
    output = subject.recon()
    assert "maps that do not belong" in output.sidecar["warnings"][0]
    assert output.sidecar["fit"][0] > 3


@pytest.mark.parametrize("coils", [1, 6])
def test_shots_in_the_wrong_order_are_blamed_on_the_trajectory(coils, rng):
    subject = Subject(coils, **RADIAL)
    subject.beside["trajectory"] = rng.permutation(subject.points)
    assert any(
        "does not explain" in text and "trajectory" in text for text in subject.recon().sidecar["warnings"]
    )


def test_a_few_shots_that_moved_are_named():
    subject = Subject(**RADIAL)
    subject.kspace[:, ::7] *= np.exp(2j * np.pi * subject.points[::7] @ (3, 2))
    assert any("Some shots disagree" in text for text in subject.recon().sidecar["warnings"])


def test_outer_lines_that_disagree_are_named_and_drawn():
    subject = Subject(coils=8)
    subject.kspace[..., [42, 46]] *= -1
    output = subject.recon()
    assert "Some lines disagree" in output.sidecar["warnings"][0]
    by_line = np.nan_to_num(residual_over_noise(unpack_picture(output.sidecar["residual"]))).mean(axis=0)
    assert by_line.argmax() in (42, 46)


def test_a_coil_that_drops_out_is_named():
    subject = Subject(coils=8, **RADIAL)
    subject.kspace[5, ::3] = 0
    assert any("coil 5" in text for text in subject.recon().sidecar["warnings"])


def test_ghosts_that_a_second_set_of_maps_takes_up_are_reported():
    subject = Subject(coils=4, step=1)
    subject.kspace[..., ::4] *= 0.5
    output = subject.recon()
    assert output.sidecar["fit"][0] < 2
    assert "ghosts" in output.sidecar["warnings"][0]


@pytest.mark.parametrize("coils", [1, 6])
def test_a_penalty_that_is_far_too_strong_is_named(coils):
    assert "too strong a penalty" in Subject(coils, step=1).warning(
        "--set lambda=3 --set potential=quadratic"
    )


def test_noise_far_above_the_assumed_level_is_named(rng):
    np.save("noise.npy", 0.002 * random_complex(rng, 6, 1000))
    warning = Subject(step=1, noise=0.1).warning("--noise noise.npy --no-correct noise-level")
    assert "far above the noise level" in warning
