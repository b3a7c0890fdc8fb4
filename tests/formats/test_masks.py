from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image

from tests.support.answers import combined, random_complex, relative_error
from tests.support.commands import recon, refusal
from tests.support.scans import write_plain

SLICES, ROWS, COLS = 3, 7, 10


def save_nifti(name, mask):
    nibabel.save(nibabel.Nifti1Image(np.moveaxis(mask, (-2, -1), (0, 1)).astype(np.uint8), np.eye(4)), name)


SAVERS = {
    "mask.npy": np.save,
    "mask.h5": lambda name, mask: write_plain(name, mask=mask, other=[1]),
    "unnamed.h5": lambda name, mask: write_plain(name, pattern=mask.astype(float)),
    "mask.nii": save_nifti,
    "mask.nii.gz": save_nifti,
    "bits.png": lambda name, mask: Image.fromarray(mask).save(name),
    "colour.png": lambda name, mask: Image.fromarray(mask).convert("RGBA").save(name),
    "deep.png": lambda name, mask: Image.fromarray(mask.astype(np.uint16) * 65535).save(name),
}


@pytest.fixture
def kspace(rng):
    kspace = random_complex(rng, SLICES, 2, ROWS, COLS)
    write_plain(kspace=kspace)
    return kspace


def assert_keeps(options, kspace, mask):
    expected = combined(kspace * mask).transpose(1, 2, 0)
    assert relative_error(recon(f"-c zero-filled {options}").image, expected) < 1e-6


@pytest.mark.parametrize("name", SAVERS)
def test_mask_in_each_format(name, kspace, rng):
    mask = rng.random((ROWS, COLS)) < 0.5
    SAVERS[name](name, mask)
    assert_keeps(f"--mask {name}", kspace, mask)


@pytest.mark.parametrize("name", SAVERS)
def test_truncated_mask_is_refused(name, kspace, rng):
    SAVERS[name](name, rng.random((ROWS, COLS)) < 0.5)
    Path(name).write_bytes(Path(name).read_bytes()[:-40])
    assert name in refusal(f"--mask {name}")


@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        ((COLS,), (COLS,)),
        ((1, 1, COLS, 1), (COLS,)),
        ((ROWS, 1), (ROWS, 1)),
        ((SLICES, COLS), (SLICES, 1, 1, COLS)),
        ((SLICES, ROWS, COLS), (SLICES, 1, ROWS, COLS)),
    ],
    ids=str,
)
def test_mask_layouts_in_the_file(stored, meant, kspace, rng):
    mask = rng.random(stored) < 0.6
    write_plain(kspace=kspace, mask=mask)
    assert_keeps("", kspace, mask.reshape(meant))


def test_given_mask_is_combined_with_the_one_in_the_file(kspace, rng):
    inside, beside = rng.random(COLS) < 0.7, rng.random((SLICES, ROWS, COLS)) < 0.7
    write_plain(kspace=kspace, mask=inside)
    save_nifti("mask.nii", beside)
    assert_keeps("--mask mask.nii", kspace, (inside & beside)[:, None])


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (
            np.ones((COLS, ROWS)),
            "is 10×7, but the k-space in scan.h5 is 7×10 (rows × columns).\nIt looks transposed",
        ),
        (np.ones(ROWS), "save it as 7×1"),
        (np.ones((2, ROWS, COLS)), "one of these for each slice (3)"),
        (np.zeros(COLS), "is empty"),
        (np.linspace(0, 1, COLS), "grey values"),
        (np.full(COLS, np.nan), "NaN"),
        (np.array([None] * COLS), "Python objects"),
    ],
)
def test_wrong_mask_is_refused(mask, message, kspace):
    np.save("mask.npy", mask)
    found = refusal("--mask mask.npy")
    assert "mask.npy" in found
    assert message in found
