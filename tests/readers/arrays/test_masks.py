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


def as_text(mask, separator=",", newline="\n", cell=lambda value: str(int(value))):
    return "".join(separator.join(map(cell, row)) + newline for row in mask)


TEXTS = {
    "csv": lambda mask: as_text(mask).encode(),
    "savetxt": lambda mask: b"# a mask\n" + as_text(mask, " ", cell="{:.18e}".format).encode(),
    "mark and crlf": lambda mask: as_text(mask, newline="\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": lambda mask: as_text(mask, "\t").encode("utf-16"),
    "decimal commas": lambda mask: as_text(mask, ";", cell=lambda value: f"{value:d},0").encode(),
    "words": lambda mask: as_text(mask, cell=lambda value: str(value).upper()).encode(),
    "code page": lambda mask: ("Maske für Knie\n" + as_text(mask)).encode("cp1252"),
    "pandas": lambda mask: f",{as_text([range(COLS)])}{as_text(np.c_[range(ROWS), mask])}".encode(),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_mask_as_people_save_text(kind, kspace, rng):
    mask = rng.random((ROWS, COLS)) < 0.5
    Path("mask.csv").write_bytes(TEXTS[kind](mask.tolist()))
    assert_keeps("--mask mask.csv", kspace, mask)


@pytest.mark.parametrize("separator", [",", " ", "\n"])
def test_lines_as_one_row_or_one_column_of_text(separator, kspace, rng):
    mask = rng.random(COLS) < 0.5
    Path("mask.txt").write_text(as_text([mask], separator))
    assert_keeps("--mask mask.txt", kspace, mask)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0,1\n1,0\n", "line 2 of mask.csv has 2 values"),
        ("1,0,1\n1,x,1\n", "line 2 of mask.csv has `x`"),
        ("#N/A,0,1\n1,0,1\n", "line 1 of mask.csv has `#N/A`"),
        ("1,,1\n", "an empty cell"),
        ("mask\n", "holds no numbers"),
    ],
)
def test_text_that_is_no_table_is_refused_with_its_line(text, message, kspace):
    Path("mask.csv").write_text(text)
    assert message in refusal("--mask mask.csv")
