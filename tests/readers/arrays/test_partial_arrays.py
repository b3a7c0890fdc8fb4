"""Cartesian arrays that are stored without their missing lines, or that are no k-space at all."""

import numpy as np
import pytest

import mrrecon
from tests.support.answers import centred_ifft
from tests.support.commands import info, recon, refusal
from tests.support.scans import plain_kspace, regular_mask, small, write_plain


def zero_filled(options="", **arrays):
    write_plain(**arrays)
    return recon(f"-c zero-filled --phase {options}")


def padded(kspace, kept):
    whole = np.zeros_like(kspace)
    whole[kept] = kspace[kept]
    return whole


def assert_same(output, expected):
    assert np.array_equal(output.image, expected.image)
    assert np.array_equal(output.beside("phase").get_fdata(), expected.beside("phase").get_fdata())
    assert not output.sidecar["warnings"]


@pytest.mark.parametrize(
    ("matrix", "kept", "options"),
    [
        ((48, 40), np.s_[..., :26], "--centre-line 20 --matrix 48x40"),
        ((48, 40), np.s_[..., 14:], "--centre-line 6 --matrix 48x40"),
        ((48, 40), np.s_[..., :22], "--centre-line 20"),
        ((48, 40), np.s_[..., 19:], "--centre-line 1"),
        ((48, 40), np.s_[..., :22], "--matrix 48x40"),
        ((48, 40), np.s_[..., 6:34], "--matrix 48x40"),
        ((48, 40), np.s_[..., 14:, 10:], "--centre-line 10 --matrix 48x40"),
        ((45, 41), np.s_[..., :33, :28], "--centre-line 20 --matrix 45x41"),
        ((45, 41), np.s_[..., 12:, 11:], "--matrix 45x41"),
    ],
)
def test_cut_array_gives_the_image_of_one_with_zeros(matrix, kept, options):
    kspace = plain_kspace(matrix=matrix, slices=2)
    assert_same(zero_filled(options, kspace=kspace[kept]), zero_filled(kspace=padded(kspace, kept)))


@pytest.mark.parametrize("part", [np.s_[:], np.s_[12:]], ids=["whole", "cut"])
def test_mask_may_fit_the_array_or_the_matrix_and_maps_fit_the_matrix(part, rng):
    kspace, mask = plain_kspace(), regular_mask() | (rng.random(40) < 0.3)
    maps = small(oversampling=(1, 1)).coil_images(0)
    expected = zero_filled(kspace=padded(kspace, np.s_[..., 12:]), mask=mask, maps=maps)
    assert_same(zero_filled("--centre-line 8", kspace=kspace[..., 12:], mask=mask[part], maps=maps), expected)
    np.save("mask.npy", np.tile(mask[part], (48, 1)))
    assert_same(zero_filled("--centre-line 8 --mask mask.npy", kspace=kspace[..., 12:], maps=maps), expected)


def test_slab_is_placed_by_its_centre_line_and_partition(rng):
    protocol = small(matrix=(24, 20), oversampling=(1, 1), slices=24, spacing_mm=8, slab_oversampling=1)
    kspace, kept, mask = protocol.slab_kspace(), np.s_[:, 6:, :14, 9:], rng.random((20, 24)) < 0.8
    axes = "--axes coils,rows,cols,partitions"
    expected = zero_filled(axes, kspace=padded(kspace, kept), mask=mask)
    options = f"{axes} --centre-line 10,3 --matrix 24x20"
    assert_same(zero_filled(options, kspace=kspace[kept], mask=mask[:14, 9:]), expected)
    write_plain(kspace=kspace[..., :17])
    assert "12 of its 17 partitions" in info(axes)["warnings"][0]


def test_python_takes_the_centre_line():
    kspace = plain_kspace()
    found = mrrecon.reconstruct(kspace[..., 12:], centre_line=8, matrix=(48, 40), jobs=1)
    assert np.array_equal(found.image, mrrecon.reconstruct(padded(kspace, np.s_[..., 12:]), jobs=1).image)


@pytest.mark.parametrize(
    "kept", [np.s_[..., :22], np.s_[..., :30], np.s_[..., 10:], np.s_[..., 12:, :]], ids=str
)
def test_peak_off_centre_is_reported_with_the_options_that_mend_it(kept):
    write_plain(kspace=plain_kspace()[kept])
    warning = info()["warnings"][0]
    assert "far from its centre" in warning
    assert "--matrix" in warning
    assert "--centre-line" in warning


def test_spike_is_not_taken_for_the_peak():
    kspace = plain_kspace()
    kspace[..., 30, 27] = 1e3
    write_plain(kspace=kspace)
    assert not [text for text in info()["warnings"] if "--matrix" in text]


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--centre-line 40", 1, "has 40 cols"),
        ("--centre-line 20,3", 2, "has no partitions"),
        ("--matrix 24x40", 1, "smaller than the 48×40"),
        ("--centre-line 3 --matrix 48x40", 1, "17 lines outside"),
        ("--centre-line 20 --origin corner", 2, "not --origin corner"),
    ],
)
def test_options_that_do_not_fit_the_array_are_refused(options, status, message):
    write_plain(kspace=plain_kspace())
    assert message in refusal(options, status=status)


@pytest.mark.parametrize("changes", [{}, {"coils": 1}, {"matrix": (97, 81)}], ids=str)
def test_images_given_as_kspace_are_reported(changes):
    kspace = plain_kspace(**changes)
    write_plain(kspace=centred_ifft(kspace))
    assert "looks like images" in info()["warnings"][0]
    write_plain(kspace=kspace)
    assert not info()["warnings"]


def test_readout_that_is_transformed_already_is_reported():
    kspace = plain_kspace(matrix=(96, 80))
    write_plain(kspace=np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kspace, 2), axis=2), 2))
    assert "an image along its rows" in info("--axes slices,coils,rows,cols")["warnings"][0]
