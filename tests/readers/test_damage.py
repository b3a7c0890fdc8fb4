"""A damaged file gives a clear error or a valid image. MRRECON_TEST_DAMAGES sets how many are tried."""

import os
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

from mrrecon.config.presets import preset_text
from tests.support.commands import mrrecon, refusal
from tests.support.scans import Exam, plain_kspace, small, write_cfl, write_image, write_mat_73, write_plain
from tests.support.siemens import DAT, SiemensExam, adjustment

DAMAGES = int(os.environ.get("MRRECON_TEST_DAMAGES", 40))
TINY = {"matrix": (12, 10), "coils": 2}
KSPACE, SPOKES = plain_kspace(**TINY), small(trajectory="radial", shots=8, **TINY)
MASK = np.ones((12, 10), np.uint8)


def write_packed():
    with h5py.File("scan.h5", "w") as file:
        file.create_dataset("kspace", data=KSPACE, compression="gzip")


# The file to damage, and how to write it.
SCANS = {
    "ismrmrd": ("scan.h5", lambda: Exam(slices=2, noise=0.01, **TINY).save()),
    "stream": ("scan.h5", lambda: Exam(slices=2, noise=0.01, **TINY).save_stream()),
    "slab": ("scan.h5", lambda: Exam(slices=2, slab_oversampling=2, **TINY).save_stream()),
    "spokes": ("scan.h5", lambda: Exam(trajectory="radial", shots=8, **TINY).save_stream()),
    "siemens vb": (DAT, lambda: SiemensExam(slices=2, noise=0.01, **TINY).save_dat(version="VB")),
    "siemens ve": (
        DAT,
        lambda: SiemensExam(slices=2, **TINY).save_dat(adjustment(KSPACE[0, :, :8].reshape(2, -1))),
    ),
    "siemens slab": (
        DAT,
        lambda: SiemensExam(slices=2, slab_oversampling=2, **TINY).save_dat(finished=False),
    ),
    "hdf5": ("scan.h5", lambda: write_plain(kspace=KSPACE, mask=MASK, maps=KSPACE)),
    "packed hdf5": ("scan.h5", write_packed),
    "trajectory": (
        "scan.h5",
        lambda: write_plain(kspace=SPOKES.kspace(0).swapaxes(1, 2)[None], trajectory=SPOKES.shot_points),
    ),
    "npy": ("scan.npy", lambda: np.save("scan.npy", KSPACE)),
    "npz": ("scan.npz", lambda: np.savez_compressed("scan.npz", kspace=KSPACE, mask=MASK)),
    "v6": ("scan.mat", lambda: savemat("scan.mat", {"s": {"k": KSPACE[0, 0]}, "mask": MASK})),
    "v7": ("scan.mat", lambda: savemat("scan.mat", {"k": KSPACE[0, 0]}, do_compression=True)),
    "v7.3": ("scan.mat", lambda: write_mat_73("scan.mat", k=KSPACE[0, 0])),
    "bart": ("scan.hdr", lambda: write_cfl("scan", KSPACE[0, 0])),
}
BESIDE = {
    "--mask mask.csv": lambda name: np.savetxt(name, MASK, "%d", ","),
    "--mask mask.png": lambda name: Image.fromarray(MASK).save(name),
    "--mask mask.nii": lambda name: write_image(MASK, name),
    "--mask mask.nii.gz": lambda name: write_image(MASK, name),
}


def damaged(whole, rng):
    raw, kind = bytearray(whole), rng.integers(5)
    # Sizes and addresses lie near the start, and among the bytes that are not zero.
    places = np.flatnonzero(np.frombuffer(whole, np.uint8)[: rng.choice([200, 3000, len(whole)])])
    for place in rng.choice(places, rng.choice([1, 1, 4])).tolist():
        if kind == 0:
            raw[place : place + 1] = rng.bytes(1)
        elif kind == 1:
            raw[place : place + 4] = bytes([rng.choice([0, 0x7F, 0xFF])] * 4)
        elif kind == 2:
            raw[place : place + 1] = bytes([whole[place] ^ 1 << rng.integers(8)])
        elif kind == 3:
            raw[place : place + 1] = (
                rng.choice(list("09-.,:e[{&*! \n"), rng.integers(3)).astype("S").tobytes()
            )
        else:
            del raw[place:]
    return raw


def assert_survives(name, arguments, rng):
    whole, statuses = Path(name).read_bytes(), set()
    for attempt in range(DAMAGES):
        Path(name).write_bytes(damaged(whole, rng))
        Path("image.nii").unlink(missing_ok=True)
        result = mrrecon(f"recon {arguments} -o image.nii --overwrite --jobs 1 --debug")
        statuses.add(result.exit_code)
        assert "Error: unexpected" not in result.stderr, f"attempt {attempt}: {result.stderr}"
        assert Path("image.nii").exists() == (result.exit_code == 0)
        if result.exit_code == 0:
            image = nibabel.load("image.nii", mmap=False)
            assert np.isfinite(image.get_fdata()).all()
            assert np.isfinite(image.affine).all()
    assert statuses - {0}
    assert statuses <= {0, 1, 2}


@pytest.mark.parametrize("kind", SCANS)
def test_damaged_scan(kind, rng):
    name, write = SCANS[kind]
    write()
    assert_survives(name, f"{name} -c zero-filled", rng)


@pytest.mark.parametrize("option", BESIDE)
def test_damaged_file_beside_the_scan(option, rng):
    write_plain(kspace=KSPACE)
    BESIDE[option](option.split()[1])
    assert_survives(option.split()[1], f"scan.h5 {option} -c zero-filled", rng)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_damaged_config(encoding, rng):
    write_plain(kspace=KSPACE[0, 0])
    lines = [line.partition("#")[0].strip() for line in preset_text("nls").splitlines()]
    text = "\n".join(filter(None, lines)).replace("beta: auto", "beta: {start: 10, stop: 100}")
    Path("mine.yaml").write_text(text, encoding)
    assert_survives("mine.yaml", "scan.h5 -c mine.yaml --set iterations=2", rng)


def test_complex_type_whose_parts_overlap_is_not_read():
    write_mat_73("scan.mat", k=KSPACE[0, 0])
    # With another exponent bias, the real part is read as a wider type.
    raw, bias = Path("scan.mat").read_bytes(), b"\x34\x0b\x00\x34\xff\x03"
    Path("scan.mat").write_bytes(raw.replace(bias, b"\x34\x0b\x00\x34\xff\x07", 1))
    assert "the type of /k" in refusal(scan="scan.mat")
