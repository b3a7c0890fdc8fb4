"""Files that others wrote, against answers that mrrecon's readers have no part in."""

import subprocess

import h5py
import ismrmrd
import numpy as np
import pytest
from scipy import ndimage

from benchmarks import bart
from benchmarks.scans import full_slice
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
