"""Input beyond a limit is refused with its figure, before anything large is allocated."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy

from tests.support.commands import refusal
from tests.support.scans import Exam, plain_kspace, rewrite_xml, write_plain


def assert_refused_cheaply(figure, options="", scan="scan.h5"):
    # The first refusal loads the modules.
    refusal(options, scan)
    tracemalloc.start()
    try:
        assert figure in refusal(options, scan)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "figure"),
    [
        ((1, 1, 100000, 100000), "100000"),
        ((1, 5000, 256, 256), "5000"),
        ((1000000, 4, 256, 256), "1000000"),
        ((100, 32, 2048, 2048), "100×32×2048×2048"),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["hdf5", "chunked", "npy", "bart"])
def test_array_that_the_file_does_not_hold(shape, figure, kind):
    if kind == "npy":
        with Path("scan.h5").open("wb") as file:
            npy.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
    elif kind == "bart":
        Path("scan.h5.hdr").write_text(f"# Dimensions\n{' '.join(map(str, shape))}\n")
        Path("scan.h5.cfl").write_bytes(bytes(800))
    else:
        with h5py.File("scan.h5", "w") as file:
            stored = file.create_dataset(
                "kspace", shape, "c8", chunks=(1, 1, 8, 8) if kind == "chunked" else None
            )
            if kind == "chunked":
                stored[0, 0, :8, :8] = 1
    assert_refused_cheaply(figure)


@pytest.mark.parametrize(
    ("shape", "figure"),
    [
        ((1, 1100, 2, 2), "1100 coils, and the limit is 1024"),
        ((1, 1, 2, 9000), "limit is 8192"),
        ((40000, 1, 2, 2), "limit is 32767"),
    ],
)
def test_array_that_is_there_but_beyond_a_limit(shape, figure):
    write_plain(kspace=np.ones(shape, np.complex64))
    assert_refused_cheaply(figure)


@pytest.mark.parametrize(
    ("old", "new", "figure"),
    [
        (b"<y>40</y>", b"<y>60000</y>", "60000"),
        (b"<y>40</y>", b"<y>8000</y>", "8000"),
        (b"<x>48</x>", b"<x>8000</x>", "8000"),
        (b"<x>216.0</x>", b"<x>1e-30</x>", "1e-30"),
        (b"<encoding>", b" " * 5_000_000 + b"<encoding>", "limit is 4194304"),
    ],
    ids=["lines", "sparse lines", "interpolation", "field of view", "header"],
)
def test_ismrmrd_header_that_promises_too_much(old, new, figure):
    exam = Exam()
    del exam.readouts[:15], exam.readouts[10:]
    exam.save()
    rewrite_xml(lambda xml: xml.replace(old, new))
    assert_refused_cheaply(figure)


def test_ismrmrd_readouts_that_promise_too_much():
    Exam().save()
    with h5py.File("scan.h5", "r+") as file:
        row = file["dataset/data"][3]
        row["head"]["number_of_samples"] = 60000
        file["dataset/data"][3] = row
    assert_refused_cheaply("promises 4×60000 samples but holds 384")
    with h5py.File("scan.h5", "r+") as file:
        file["dataset/data"].resize((20_000_000,))
    assert_refused_cheaply("20000000")


def test_mask_and_maps_that_the_file_does_not_hold():
    write_plain(kspace=plain_kspace())
    with h5py.File("beside.h5", "w") as file:
        file.create_dataset("array", (50000, 50000), "c8", chunks=(8, 8))
    assert_refused_cheaply("50000×50000", "--mask beside.h5")
    assert_refused_cheaply("50000×50000", "--maps beside.h5")
