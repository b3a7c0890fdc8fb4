"""The same k-space, as each program saves it."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from mrrecon.evaluation.phantom import sensitivities
from tests.support.answers import combined, relative_error
from tests.support.commands import info, recon, refusal
from tests.support.outside import needs
from tests.support.scans import plain_kspace, regular_mask, small, write_cfl, write_mat_73, write_plain


def write_npy(name, array):
    with Path(name).open("wb") as file:
        np.save(file, array)


def write_npz(name, save=np.savez, **arrays):
    with Path(name).open("wb") as file:
        save(file, **arrays)


def last(array):
    """Move the coils to the last axis: (coils, rows, cols) becomes (rows, cols, coils)."""
    return np.moveaxis(array, 0, -1)


WRITERS = {
    "npy": (".npy", write_npy),
    "fortran npy": (".npy", lambda name, k: write_npy(name, np.asfortranarray(k.astype(">c16")))),
    "npz": (".npz", lambda name, k: write_npz(name, raw=k, note="text", weights=np.ones(3))),
    "packed npz": (".npz", lambda name, k: write_npz(name, np.savez_compressed, kspace=k)),
    "v6": ("MATLAB v5", lambda name, k: savemat(name, {"raw": last(k), "note": "text", "n": 3})),
    "v7": ("MATLAB v5", lambda name, k: savemat(name, {"raw": last(k).astype(complex)}, do_compression=True)),
    "struct": (
        "MATLAB v5",
        lambda name, k: savemat(name, {"s": {"tr": 5, "k": last(k)}}, do_compression=True),
    ),
    "v7.3": ("MATLAB v7.3", lambda name, k: write_mat_73(name, raw=last(k), n=3)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_format_is_told_by_content_and_gives_the_same_image(kind):
    kspace, (name, write) = plain_kspace()[0], WRITERS[kind]
    write("scan.h5", kspace)
    assert info()["format"] == name
    assert relative_error(recon("-c zero-filled").image[..., 0], combined(kspace)) < 1e-6


@pytest.mark.parametrize("name", ["scan", "scan.cfl", "scan.hdr"])
def test_bart_array_goes_by_either_file_or_their_stem(name):
    kspace = plain_kspace(slices=3)
    write_cfl("scan", kspace.transpose(2, 3, 1, 0).reshape(48, 40, 1, 4, *[1] * 9, 3))
    assert relative_error(recon("-c zero-filled", name).image, last(combined(kspace))) < 1e-6


@needs("bart")
def test_bart_s_own_files_give_bart_s_own_image():
    for line in ("phantom -3 -x 24 -k -s 4 scan", "fft -iu 7 scan coils", "rss 8 coils image"):
        subprocess.run(["bart", *line.split()], check=True)
    theirs = np.abs(np.fromfile("image.cfl", np.complex64)).reshape(24, 24, 24, order="F")
    assert relative_error(recon("-c zero-filled", "scan.cfl").image, theirs) < 1e-5


def test_bart_files_that_do_not_belong_together_are_refused():
    write_cfl("scan", np.ones((8, 6)))
    for header, message in (("8 5", "make 320"), ("8 7", "truncated"), ("8 x", "no line of sizes")):
        Path("scan.hdr").write_text(f"# Dimensions\n{header}\n")
        assert message in refusal(scan="scan.cfl")
    Path("scan.hdr").unlink()
    assert "scan.hdr does not exist" in refusal(scan="scan.cfl")


BESIDE = {
    "maps.npy": lambda name, role, array: np.save(name, array),
    "maps.npz": lambda name, role, array: np.savez(name, **{role: array, "other": [1]}),
    "maps.mat": lambda name, role, array: savemat(name, {role: last(array) if array.ndim > 2 else array}),
    "large.mat": lambda name, role, array: write_mat_73(name, x=last(array) if array.ndim > 2 else array),
    "maps.cfl": lambda name, role, array: write_cfl(
        name[:-4], last(array)[:, :, None] if array.ndim > 2 else array
    ),
}


@pytest.mark.parametrize("name", BESIDE)
def test_masks_and_maps_come_in_any_array_format(name):
    kspace, mask = plain_kspace(), np.tile(regular_mask(centre=0), (48, 1))
    maps = sensitivities(small(oversampling=(1, 1)).points(0), 4)
    write_plain(kspace=kspace, mask=mask, maps=maps)
    expected = recon().image
    write_plain(kspace=kspace)
    BESIDE[name](name, "maps", maps)
    BESIDE[name](f"mask-{name}", "mask", mask)
    assert np.array_equal(recon(f"--maps {name} --mask mask-{name}").image, expected)


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_nothing_is_unpickled():
    write_npy("scan.h5", np.array([[Trap()] * 2] * 2))
    assert "Python objects" in refusal()
    write_npz("scan.h5", kspace=np.array([[Trap()] * 2] * 2))
    assert "Python objects" in refusal()


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        (
            "scan.h5",
            b"yardl\1\0\0\0" + bytes(600),
            "MRD version 2, which is not read.\nConvert it with mrd_to",
        ),
        ("scan.h5", b'{"yardl":{"version":1}}\n', "mrd_to_ismrmrd"),
        ("meas.dat", bytes(4) + b"\2" + bytes(20000), "does not begin as the raw data of a Siemens scanner"),
        ("meas.dat", b"\x20\x4e\0\0\6\0\0\0Config\0" + bytes(600), "truncated within its header"),
        ("P00512.7", bytes(range(200, 256)) * 9, "ge_to_ismrmrd"),
        ("scan.h5", b"\xff" * 128 + b"DICM", "a DICOM image, not k-space"),
    ],
    ids=["mrd 2", "mrd 2 as text", "siemens vd", "siemens vb", "ge", "dicom"],
)
def test_foreign_formats_are_named_with_their_converter(name, contents, message):
    Path(name).write_bytes(contents)
    assert message in refusal(scan=name)
