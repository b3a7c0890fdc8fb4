import numpy as np
import pytest
from scipy.io import savemat

from tests.support.answers import centred_ifft, combined, random_complex, relative_error
from tests.support.commands import info, recon, refusal
from tests.support.scans import plain_kspace, regular_mask, small, write_cfl, write_plain

AXES = ("slices", "coils", "rows", "cols")


@pytest.fixture
def kspace():
    return plain_kspace(slices=3, spacing_mm=25)


def assert_image(kspace, options="", scan="scan.npy"):
    output = recon(f"-c zero-filled {options}", scan)
    assert relative_error(output.image, combined(kspace).transpose(1, 2, 0)) < 1e-5
    return output


@pytest.mark.parametrize(
    "order", [(0, 1, 2, 3), (1, 0, 2, 3), (0, 2, 3, 1), (2, 3, 0, 1), (2, 3, 1, 0)], ids=str
)
def test_coils_and_slices_are_found_on_any_axes_and_printed(order, kspace):
    np.save("scan.npy", kspace.transpose(order))
    named = ", ".join(f"{AXES[axis]} {kspace.shape[axis]}" for axis in order)
    assert f"Guess: The axes of the k-space are ({named})" in assert_image(kspace).messages


@pytest.mark.parametrize("axis", [0, -1])
def test_real_and_imaginary_parts_on_an_axis_of_their_own(axis, kspace):
    np.save("scan.npy", np.stack([kspace.real, kspace.imag], axis))
    assert_image(kspace)


def test_axes_are_asked_for_where_the_samples_do_not_tell(rng):
    kspace = random_complex(rng, 3, 4, 12, 10)
    savemat("scan.mat", {"k": kspace.transpose(2, 3, 1, 0)})
    assert "Name its axes, as in --axes" in refusal(scan="scan.mat")
    assert "Guess: The axes" not in assert_image(kspace, "--axes 'X, y, Coil, slice'", "scan.mat").messages


def test_plain_hdf5_keeps_its_contract_but_doubts_it(kspace):
    write_plain(kspace=kspace[0])
    assert "looks like coils" in assert_image(kspace[0][:, None], scan="scan.h5").messages
    assert_image(kspace[:1], "--axes coils,rows,cols", "scan.h5")


def test_echoes_repetitions_and_averages_are_named(kspace):
    copies = kspace[0] * np.arange(1, 7).reshape(2, 3, 1, 1, 1)
    averages = np.stack([copies, copies * regular_mask()])
    np.save("scan.npy", averages)
    output = recon("-c zero-filled --axes averages,repetitions,echoes,coils,rows,cols", "scan.npy")
    assert (
        relative_error(output.image[:, :, 0], combined(copies).reshape(6, 48, 40).transpose(1, 2, 0)) < 1e-5
    )
    assert output.sidecar["fourth_axis"][4] == {"repetition": 1, "contrast": 1}


@pytest.mark.parametrize(
    ("axes", "status", "message"),
    [
        ("coils,rows,cols", 1, "names 3 axes"),
        ("slices,coils,rows,bands", 2, "has `bands`"),
        ("rows,rows,cols,coils", 2, "names rows twice"),
        ("slices,coils,shots,samples", 1, "Give it with --trajectory"),
        ("complex,coils,rows,cols", 1, "complex already"),
    ],
)
def test_wrong_axes_are_refused(axes, status, message, kspace):
    write_plain(kspace=kspace)
    assert message in refusal(f"--axes {axes}", status=status)


@pytest.mark.parametrize("kind", ["npy", "cfl"])
def test_3d_kspace_is_recognised(kind):
    protocol = small(matrix=(24, 20), oversampling=(1, 1), slices=18, spacing_mm=10, slab_oversampling=1)
    kspace = protocol.slab_kspace()
    np.save("scan.npy", kspace)
    write_cfl("scan", np.moveaxis(kspace, 0, -1))
    truth = np.stack([combined(protocol.kspace(index)) for index in range(18)], axis=-1)
    assert relative_error(recon("-c zero-filled", f"scan.{kind}").image, truth) < 1e-5
    assert info(scan=f"scan.{kind}")["sampling"] == "Cartesian 3D"


@pytest.mark.parametrize("matrix", [(48, 40), (45, 41)], ids=str)
@pytest.mark.parametrize("made_by", ["a shift", "a plain fft2"])
def test_origin_in_the_corner_is_noticed_and_moved(matrix, made_by):
    kspace = plain_kspace(matrix=matrix)
    plain = np.fft.fft2(centred_ifft(kspace), norm="ortho")
    mask = regular_mask(matrix[1])
    stored = np.fft.ifftshift(kspace, (-2, -1)) if made_by == "a shift" else plain
    write_plain(kspace=stored, mask=np.fft.ifftshift(mask))
    assert (
        "Warning: K-space has its origin in a corner" in assert_image(kspace * mask, scan="scan.h5").messages
    )
    assert relative_error(recon().image[..., 0], combined(kspace[0])) < 0.05
    assert "far from its centre" in recon("-c zero-filled --origin centre").messages


def test_spokes_without_a_trajectory_are_not_taken_for_lines():
    spokes = small(matrix=(48, 48), trajectory="radial", shots=30).kspace(0)
    np.save("scan.npy", spokes.swapaxes(1, 2))
    assert "--trajectory" in refusal(scan="scan.npy")


@pytest.mark.parametrize("is_real", [False, True])
def test_message_offers_only_the_names_that_the_samples_show(is_real, kspace):
    cine = np.stack([kspace, 0.9 * kspace[::-1], 0.8 * kspace], -1).transpose(2, 3, 1, 0, 4)
    savemat("scan.mat", {"kspace": np.stack([cine.real, cine.imag], -1) if is_real else cine})
    message = refusal(scan="scan.mat")
    assert f"--axes A,B,C,D,E{',F' * is_real} with a name for each letter" in message
    assert f"A is rows, B is cols, C is coils{', F is complex' * is_real}." in message


def test_names_that_were_refused_are_not_offered_again(kspace):
    np.save("scan.npy", kspace)
    assert "as in --axes" not in refusal("--axes slices,partitions,rows,cols", "scan.npy")
