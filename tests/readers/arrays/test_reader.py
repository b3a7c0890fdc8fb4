from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support.answers import combined, random_complex, relative_error
from tests.support.commands import recon, refusal
from tests.support.scans import plain_kspace, regular_mask, write_plain


@pytest.mark.parametrize("leading", [(), (3,), (3, 1), (2, 4)], ids=str)
@pytest.mark.parametrize("shape", [(8, 8), (7, 10), (12, 5)], ids=str)
def test_zero_filling_is_the_root_sum_of_squares(leading, shape, rng):
    kspace = random_complex(rng, *leading, *shape)
    write_plain(kspace=kspace)
    output = recon("-c zero-filled")
    expected = combined(kspace.reshape(*(*leading, 1, 1)[:2], *shape))
    assert relative_error(output.image, np.moveaxis(expected, 0, -1)) < 1e-6
    assert output.header.get_data_dtype() == np.float32
    assert (output.header["qform_code"], output.header["sform_code"]) == (0, 0)
    assert output.sidecar["orientation"] == "unknown"


@pytest.mark.parametrize("dtype", ["<c16", ">c8", [("real", "f4"), ("imag", "f4")]], ids=str)
def test_other_complex_types_and_names(dtype, rng):
    kspace = random_complex(rng, 6, 5)
    stored = kspace.astype(dtype) if isinstance(dtype, str) else kspace.view(dtype)
    write_plain(**{"raw/k": stored, "raw/other": stored[::-1]})
    assert "it holds raw/k, raw/other" in refusal()
    assert (
        relative_error(recon("--dataset raw/k -c zero-filled").image[..., 0], combined(kspace[None])) < 1e-6
    )


def test_zeros_count_as_not_acquired_without_a_mask_and_as_padding_under_one():
    kspace, mask = plain_kspace(), regular_mask()
    mask[:5] = False
    write_plain(kspace=kspace, mask=mask)
    masked = recon().image
    write_plain(kspace=kspace * mask)
    assert np.array_equal(recon().image, masked)
    write_plain(kspace=kspace * mask, mask=np.ones(40))
    assert np.array_equal(recon().image, masked)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("index", [0, 7, 11])
def test_nan_names_its_slice_and_the_others_can_still_be_had(value, index, rng):
    kspace = random_complex(rng, 12, 6, 6)
    kspace[index, 1, 2] = value
    write_plain(kspace=kspace)
    assert f"slice {index} of scan.h5 holds NaN or Inf" in refusal("-c zero-filled")
    assert np.isfinite(recon("-c zero-filled --slices 1:7").image).all()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"kspace": np.ones((4, 4))}, "float64, not complex"),
        ({"kspace": np.ones((2, 2, 2, 4, 4), complex)}, "Name its axes, as in --axes"),
        ({"kspace": np.ones((0, 4, 4), complex)}, "no array of numbers"),
        ({"kspace": "text"}, "no array of numbers"),
        ({"kspace": np.zeros((4, 4), complex)}, "every sample of scan.h5 is zero"),
        ({"kspace": np.ones((4, 4), complex), "trajectory": np.ones((4, 4, 2))}, "Give --trajectory-units"),
        ({"image": np.ones((4, 4))}, "it holds image"),
    ],
)
def test_arrays_that_are_no_cartesian_kspace_are_refused(arrays, message):
    write_plain(**arrays)
    assert message in refusal()


def test_missing_empty_foreign_and_truncated_files_are_refused():
    assert "scan.h5 does not exist" in refusal()
    assert "is a folder" in refusal(scan=".")
    write_plain(kspace=plain_kspace())
    scan = Path("scan.h5")
    for contents, message in (
        (scan.read_bytes()[:9000], "truncated"),
        (b"", "empty"),
        (b"text", "in no format that is read"),
    ):
        scan.write_bytes(contents)
        assert f"scan.h5 is {message}" in refusal()


@pytest.mark.parametrize(
    "storage",
    [{"chunks": (1, 1, 6, 5)}, {"chunks": (3, 1, 4, 4), "compression": "gzip"}],
    ids=["slices", "slabs"],
)
def test_chunked_array_gives_the_image_of_a_contiguous_one(storage, rng):
    kspace = random_complex(rng, 14, 2, 6, 5)
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("kspace", data=kspace, **storage)
    assert relative_error(recon("-c zero-filled").image, combined(kspace).transpose(1, 2, 0)) < 1e-6
