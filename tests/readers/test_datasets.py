"""Files laid out as the public datasets are."""

import json

import h5py
import numpy as np
import pytest

from tests.support.answers import centred_ifft, combined, relative_error
from tests.support.commands import info, recon
from tests.support.scans import plain_kspace, regular_mask, write_plain


def header(encoded, recon, centre, last, prefix="", more=""):
    def space(name, matrix):
        sizes = f"<x>{matrix[0]}</x><y>{matrix[1]}</y><z>1</z>"
        fov = f"<x>{2 * matrix[0]}</x><y>{2 * matrix[1]}</y><z>3</z>"
        return f"<{name}><matrixSize>{sizes}</matrixSize><fieldOfView_mm>{fov}</fieldOfView_mm></{name}>"

    limits = (
        f"<kspace_encoding_step_1><maximum>{last}</maximum><center>{centre}</center></kspace_encoding_step_1>"
    )
    spaces = space("encodedSpace", encoded) + space("reconSpace", recon)
    body = f"<encoding>{spaces}<encodingLimits>{limits}</encodingLimits></encoding>{more}</ismrmrdHeader>"
    if prefix:
        body = body.replace("<", f"<{prefix}:").replace(f"<{prefix}:/", f"</{prefix}:")
    declaration = f"{prefix}:ismrmrdHeader xmlns:{prefix}" if prefix else "ismrmrdHeader xmlns"
    return f'<{declaration}="http://www.ismrm.org/ISMRMRD">{body}'


@pytest.mark.parametrize(
    ("stated", "crop"), [((32, 32), (32, 32)), ((31, 33), (31, 33)), ((44, 44), (40, 40))]
)
def test_fastmri_is_cropped_as_its_own_target_is(stated, crop):
    kspace = plain_kspace(slices=2)
    top, left = (48 - crop[0]) // 2, (40 - crop[1]) // 2
    target = combined(kspace)[:, top : top + crop[0], left : left + crop[1]]
    write_plain("scan.mrd", kspace=kspace, ismrmrd_header=header((48, 40), stated, 20, 39))
    with h5py.File("scan.mrd", "r+") as file:
        file.attrs["patient_id"] = "Somebody"
    output = recon("-c zero-filled", "scan.mrd")
    assert relative_error(output.image, target.transpose(1, 2, 0)) < 1e-6
    assert output.header.get_zooms() == (2, 2, 3)
    assert output.header["sform_code"] == 0
    assert info(scan="scan.mrd")["format"] == "fastMRI"
    assert "Somebody" not in json.dumps(output.sidecar)


@pytest.mark.parametrize("residue", [0, 1e-7])
def test_fastmri_padding_is_not_acquired_whatever_the_test_mask_says(residue):
    kspace, mask, measured = plain_kspace(), regular_mask(), np.zeros(40, bool)
    measured[5:35] = True
    write_plain(kspace=kspace, mask=mask & measured)
    expected = recon().image
    stored = np.where(measured, kspace, residue) * mask
    write_plain(kspace=stored, mask=mask, ismrmrd_header=header((48, 40), (48, 40), 15, 29))
    assert np.array_equal(recon().image, expected)
    assert info()["acceleration"] == pytest.approx(40 / np.sum(mask & measured))


def test_m4raw_has_a_prefix_and_its_slice_spacing_outside_the_schema():
    kspace = plain_kspace(slices=2)
    more = "<sequenceParameters><spacingBetweenSlices>6</spacingBetweenSlices></sequenceParameters>"
    xml = header((48, 40), (48, 40), 20, 39, "ns0", more)
    write_plain(kspace=kspace, ismrmrd_header=xml, reconstruction_rss=combined(kspace))
    output = recon("-c zero-filled")
    assert relative_error(output.image, combined(kspace).transpose(1, 2, 0)) < 1e-6
    assert (output.header.get_zooms(), info()["format"]) == ((2, 2, 6), "M4Raw")


def test_calgary_campinas_has_interleaved_parts_and_an_image_with_no_shifts():
    coils = centred_ifft(plain_kspace(slices=3))
    # Centred k-space, whose plain inverse FFT has the head in the middle.
    kspace = np.fft.fftshift(np.fft.fft2(coils, norm="ortho"), (-2, -1))
    reference = np.linalg.norm(np.fft.ifft2(kspace, norm="ortho"), axis=1).transpose(1, 2, 0)
    write_plain(kspace=np.ascontiguousarray(kspace.transpose(0, 2, 3, 1), np.complex64).view(np.float32))
    assert info()["format"] == "Calgary-Campinas"
    assert relative_error(recon("-c zero-filled").image, reference) < 1e-6
    np.save("mask.npy", np.tile(regular_mask(), (48, 1)))
    assert relative_error(recon("--mask mask.npy").image, reference) < 0.05
