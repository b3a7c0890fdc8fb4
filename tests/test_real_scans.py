"""Files that others wrote, against answers that mrrecon's readers have no part in."""

import subprocess

import h5py
import ismrmrd
import numpy as np
import pytest
from scipy import ndimage
from scipy.io import loadmat

from benchmarks import bart, runs, special
from benchmarks.cases import case_of
from benchmarks.scans import full_slice, signal_to_error
from mrrecon.config.presets import preset_names
from mrrecon.evaluation.sampling import random_lines, random_points
from mrrecon.evaluation.scanner import write_ismrmrd
from mrrecon.penalties.potentials import FAMILIES
from tests.support.answers import centred_fft, centred_ifft, combined, random_complex, relative_error
from tests.support.commands import recon
from tests.support.outside import needs, real_scan
from tests.support.scans import altered, regular_mask, write_plain

SIEMENS = "scanner/siemens-r3-14coil.h5"


def read_siemens():
    with ismrmrd.File(str(real_scan(SIEMENS)), "r") as file:
        return file["dataset"].header, file["dataset"].acquisitions[:]


def siemens_kspace():
    """(coils, read, phase), conjugated and without readout oversampling."""
    header, readouts = read_siemens()
    size, limits = header.encoding[0].encodedSpace.matrixSize, header.encoding[0].encodingLimits
    kspace = np.zeros((14, size.x, size.y), complex)
    for readout in readouts:
        if not readout.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT):
            line = readout.idx.kspace_encode_step_1 - limits.kspace_encoding_step_1.center + size.y // 2
            kspace[:, :, line] = readout.data.conj()
    return centred_fft(centred_ifft(kspace)[:, size.x // 4 : -size.x // 4]) * kspace.any(axis=(0, 1))


def error_apart_from_shading(image, reference):
    shading = ndimage.gaussian_filter(image * reference, 8) / ndimage.gaussian_filter(image**2 + 1e-30, 8)
    return relative_error(image * shading, reference)


@needs("bart")
def test_siemens_image_agrees_with_bart():
    kspace, output = siemens_kspace(), recon(scan=real_scan(SIEMENS))
    theirs = bart.reconstruct(kspace, bart.WAVELET, 0.002, 100)
    assert output.image.shape == (192, 144, 1)
    assert output.header.get_zooms()[:2] == pytest.approx((1.458, 1.458), abs=1e-3)
    assert error_apart_from_shading(output.image[..., 0], theirs) < 0.03
    assert error_apart_from_shading(combined(kspace), theirs) > 0.06


def test_siemens_spine_channels_come_out_posterior():
    header, readouts = read_siemens()
    labels = [label.coilName for label in header.acquisitionSystemInformation.coilLabel]
    forward_mm = {}
    for array in ("Spine", "Body"):
        channels = [index for index, label in enumerate(labels) if array in label]
        write_ismrmrd(f"{array}.h5", header, [altered(one, one.data[channels]) for one in readouts])
        output = recon(scan=f"{array}.h5")
        assert output.header["sform_code"] == 1
        forward_mm[array] = (output.affine @ (*ndimage.center_of_mass(output.image**2), 1))[1]
    assert forward_mm["Spine"] < forward_mm["Body"] - 20


@needs("ismrmrd_generate_cartesian_shepp_logan")
def test_generated_phantom_gives_its_three_repetitions():
    command = "ismrmrd_generate_cartesian_shepp_logan -m 128 -c 8 -a 3 -w 24 -n 0.01 -C -o scan.h5"
    subprocess.run(command.split(), check=True, capture_output=True)
    with h5py.File("scan.h5") as file:
        coils = file["dataset/coil_images"][0]
    truth = np.linalg.norm(np.hypot(coils["real"], coils["imag"]), axis=0)[:, 64:192].T
    image = recon().image
    assert image.shape == (128, 128, 1, 3)
    assert max(relative_error(image[:, :, 0, repetition], truth) for repetition in range(3)) < 0.05


@pytest.mark.parametrize("name", ["brain-t1-8coil", "head-t1-8coil", "brain-16coil"])
def test_regular_undersampling_of_a_real_brain_is_unaliased(name):
    with h5py.File(real_scan(f"full/{name}.h5")) as file:
        kspace = file["kspace"][()]
    mask, truth = regular_mask(kspace.shape[-1], 3, 20), combined(kspace[0])
    write_plain(kspace=kspace, mask=mask)
    inside = truth > 0.1 * truth.max()
    aliased = relative_error(combined(kspace[0] * mask)[inside], truth[inside])
    assert relative_error(recon().image[inside, 0], truth[inside]) < aliased / 2


@pytest.mark.parametrize("preset", [name for name in preset_names() if name != "zero-filled"])
@pytest.mark.parametrize("name", ["brain-16coil", "brain-t2-1coil"])
def test_every_preset_beats_zero_filling_by_2_db(name, preset, rng):
    kspace = full_slice(real_scan(f"full/{name}.h5"))
    mask, truth = random_lines(kspace.shape[-1], 3, 16, rng), combined(kspace)
    write_plain(kspace=kspace[None], mask=mask)
    error = relative_error(recon(f"-c {preset}").image[..., 0], truth)
    assert 20 * np.log10(relative_error(combined(kspace * mask), truth) / error) > 2


@pytest.mark.parametrize("potential", [name for name in FAMILIES if name != "quadratic"])
@pytest.mark.parametrize("method", ["geman-yang", "nls"])
def test_changing_only_the_potential_still_beats_zero_filling_by_2_db(method, potential, rng):
    kspace = full_slice(real_scan("full/brain-t2-1coil.h5"))
    mask, truth = random_points(kspace.shape[1:], 4, 16, rng), combined(kspace)
    noisy = (kspace + 0.03 * np.percentile(truth, 99) * random_complex(rng, *kspace.shape)) * mask
    write_plain(kspace=noisy)
    error = relative_error(recon(f"-c {method} --set potential={potential}").image[..., 0], truth)
    assert 20 * np.log10(relative_error(combined(noisy), truth) / error) > 2


def stored_kspace(name):
    """(coils, rows, cols), read without mrrecon."""
    path = real_scan(f"as-found/{name}")
    if path.suffix == ".cfl":
        return np.fromfile(path, np.complex64).reshape(8, 230, 180).swapaxes(1, 2)
    if path.suffix == ".npy":
        return np.load(path)
    if name == "brain512.mat":
        return loadmat(path)["data"][None]
    if name == "brain-v73.mat":
        return full_slice(real_scan("full/brain-16coil.h5"))
    return full_slice(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("brain-8x.cfl", 0.3),
        ("brain-poisson.npy", 0.3),
        ("brain-v73.mat", 0.05),
        ("brain512.mat", 0.3),
        ("foldover-8coil.h5", 0.12),
        ("knee-1coil.h5", 0.25),
    ],
)
def test_file_as_its_author_left_it_needs_no_option(name, change):
    aliased, path = combined(stored_kspace(name))[..., None], real_scan(f"as-found/{name}")
    assert relative_error(recon("-c zero-filled", path).image, aliased) < 1e-5
    output = recon(scan=path)
    assert relative_error(output.image, aliased) < change
    assert not output.sidecar["warnings"]


def test_low_field_slab_with_no_flags_and_its_lines_out_of_order():
    path, kspace = real_scan("scanner/lowfield-3d.mrd"), np.zeros((100, 100, 10), complex)
    with ismrmrd.File(str(path), "r") as file:
        for readout in file["dataset"].acquisitions[:]:
            kspace[:, readout.idx.kspace_encode_step_1, readout.idx.kspace_encode_step_2] = readout.data[0]
    truth = np.abs(np.fft.fftshift(np.fft.ifftn(kspace, norm="ortho")))
    assert relative_error(recon("-c zero-filled", path).image, truth) < 1e-5
    assert relative_error(recon(scan=path).image, truth) < 0.15


@needs("bart")
def test_head_that_folds_over_is_as_clean_as_with_bart_s_two_sets():
    ours, theirs = special.folded(real_scan("as-found/foldover-8coil.h5"), weight=2**-7)
    assert ours > theirs


def test_a_third_of_the_spiral_stays_close_to_the_gridded_whole():
    path = real_scan("noncartesian/phantom-spiral-8coil.h5")
    whole = recon("-c zero-filled --matrix 260x260", path).image
    np.save("third.npy", np.arange(60) % 3 == 0)
    assert signal_to_error(recon("-c zero-filled --matrix 260x260 --mask third.npy", path).image, whole) < 19
    assert signal_to_error(recon("--matrix 260x260 --mask third.npy", path).image, whole) > 23
    assert signal_to_error(recon(scan=path).image[59:319, 59:319], whole) > 23


def test_radial_heart_loses_the_streaks_of_gridding():
    path = real_scan("noncartesian/heart-radial-12coil.h5")
    gridded, solved = (recon(options, path).image[..., 0] for options in ("-c zero-filled", ""))
    air, heart = np.s_[:, 190:], np.s_[110:130, 120:145]
    assert solved[air].std() / solved[heart].mean() < 0.2 * gridded[air].std() / gridded[heart].mean()
    assert solved[air].mean() < 0.05 * solved[heart].mean()


@pytest.mark.parametrize("name", ["brain-t1-8coil", "brain-t2-1coil"])
def test_refinement_improves_a_noisy_scan_and_keeps_faint_lesions(name, rng):
    path = real_scan(f"full/{name}.h5")
    case = case_of(path, "", random_lines(full_slice(path).shape[-1], 3, 16, rng), noise=0.05)
    plain, refined, marked = (
        runs.reconstruct([one.kspace], "nls", {"refine": refine}).images[0]
        for one, refine in ((case, False), (case, True), (case.with_lesions(), True))
    )
    assert signal_to_error(refined, case.truth) > signal_to_error(plain, case.truth) + 0.3
    assert case.contrast_kept(refined, marked) > 0.5


def test_groups_beat_blocks_on_a_noisy_scan_and_keep_more_of_its_lesions(rng):
    path = real_scan("full/brain-16coil.h5")
    case = case_of(path, "", random_lines(96, 3, 16, rng), noise=0.05)
    groups, blocks = (
        [
            runs.reconstruct([one.kspace], "nls", {"refine_by": prior}).images[0]
            for one in (case, case.with_lesions())
        ]
        for prior in ("groups", "blocks")
    )
    assert signal_to_error(groups[0], case.truth) > signal_to_error(blocks[0], case.truth) + 0.5
    assert case.contrast_kept(*groups) > case.contrast_kept(*blocks)


def test_partial_fourier_of_a_scan_with_a_smooth_phase_comes_near_the_full_scan():
    case = case_of(real_scan("full/heart-1coil.h5"), "", np.arange(168) >= 63)
    assert signal_to_error(runs.reconstruct([case.kspace], "nls", {}).images[0], case.truth) > 35
