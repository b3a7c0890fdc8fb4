"""Arrays in memory give the scan that an HDF5 file of them gives, without touching the disk."""

import tempfile
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from mrrecon.errors import ConfigError, InputError
from mrrecon.readers.hints import Hints
from mrrecon.readers.source import Source, open_given_arrays, open_stacks
from tests.support.answers import random_complex
from tests.support.scans import plain_kspace, regular_mask, small, write_plain

SQUARE = {"matrix": (48, 48), "fov_mm": (216, 216)}
RADIAL = small(trajectory="radial", shots=30, **SQUARE)
STARS = small(trajectory="radial", shots=30, slices=4, slab_oversampling=1, spacing_mm=20, **SQUARE)
RNG = np.random.default_rng(3)
KSPACE = plain_kspace(slices=2).astype(np.complex64)
SPOKES, POINTS = RADIAL.kspace(0).swapaxes(1, 2)[None], RADIAL.shot_points
MAPS, NOISE = random_complex(RNG, 4, 48, 40), random_complex(RNG, 4, 200)
SLAB = random_complex(RNG, 2, 3, 12, 10, 8)
SLAB_AXES = ("averages", "coils", "rows", "cols", "partitions")
PARTS = np.stack([KSPACE.real, KSPACE.imag], axis=-1) / np.abs(KSPACE).max()
EVERYTHING = {"kspace": KSPACE, "mask": regular_mask(), "maps": MAPS, "noise": NOISE}

SCANS = {
    "2D": ({"kspace": KSPACE}, Hints()),
    "one plane": ({"kspace": KSPACE[0, 0]}, Hints(no_correct=("header",))),
    "mask, maps and noise": (EVERYTHING, Hints()),
    "noise with the coils last": ({"kspace": KSPACE, "noise": NOISE.T}, Hints()),
    "origin in the corner": ({"kspace": np.fft.ifftshift(KSPACE, (2, 3))}, Hints()),
    "partial Fourier": ({"kspace": KSPACE[..., 10:]}, Hints(matrix=(48, 40))),
    "float16 parts": ({"kspace": PARTS.astype(np.float16), "mask": np.float16(regular_mask())}, Hints()),
    "integer parts": ({"kspace": (30000 * PARTS).astype(np.int16)}, Hints()),
    "3D with averages": ({"kspace": SLAB, "mask": RNG.random((10, 8)) < 0.7}, Hints(axes=SLAB_AXES)),
    "radial": ({"kspace": SPOKES, "trajectory": POINTS, "mask": np.arange(30) % 3 > 0}, Hints()),
    "complex trajectory": ({"kspace": SPOKES, "trajectory": POINTS @ (1, 1j)}, Hints(matrix=(48, 48))),
    "stack of stars": (
        {"kspace": STARS.slab_kspace(), "trajectory": POINTS, "noise": NOISE},
        Hints(axes=("coils", "samples", "shots", "partitions")),
    ),
}
LAYOUTS = {
    "row-major": np.ascontiguousarray,
    "column-major": np.asfortranarray,
    "strided backwards": lambda array: np.repeat(array[..., ::-1], 2, axis=-1)[..., ::-2],
    "big-endian": lambda array: array.astype(array.dtype.newbyteorder(">")),
}
REFUSED = {
    "real k-space": ({"kspace": KSPACE.real[0].astype(">f4")}, Hints()),
    "a number": ({"kspace": np.array(1j)}, Hints()),
    "no samples": ({"kspace": KSPACE[:0]}, Hints()),
    "NaN in a slice": ({"kspace": KSPACE * np.reshape([np.nan, 1], (2, 1, 1, 1))}, Hints()),
    "mask of another size": ({"kspace": KSPACE, "mask": np.ones(7)}, Hints()),
    "maps of another size": ({"kspace": KSPACE, "maps": MAPS[:3]}, Hints()),
    "noise of other coils": ({"kspace": KSPACE, "noise": NOISE[:3]}, Hints()),
    "trajectory of another scan": ({"kspace": SPOKES, "trajectory": POINTS[:20]}, Hints()),
    "origin with a trajectory": ({"kspace": SPOKES, "trajectory": POINTS}, Hints(origin="corner")),
}


@contextmanager
def no_temporary_files():
    with pytest.MonkeyPatch.context() as patch:
        for name in tempfile.__all__:
            if callable(getattr(tempfile, name)):
                patch.setattr(tempfile, name, lambda *_, **__: pytest.fail("a temporary file is used"))
        yield


def comparable(value):
    """Turn dataclasses and arrays into values that are equal only if every bit and the layout are."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.strides, value.tobytes()
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {name: callable(part) or comparable(part) for name, part in parts.items()}
    return value.name if isinstance(value, Path) else value


def contents_of(scan):
    """List a scan's description, and every slice that can be read from it."""
    slices = []
    for place in product(range(len(scan.volumes)), range(scan.slices)):
        slices += [scan.read(*place), (scan.read_unmasked or scan.read)(*place)]
        slices += scan.averages(*place) if scan.averages else []
    return [comparable(part) for part in (scan, *slices)]


def through_hdf5(arrays, hints):
    path = Path("arrays").absolute()
    write_plain(path, **arrays)
    with open_stacks(Source(path, noise=path if "noise" in arrays else None, hints=hints)) as (scan,):
        return contents_of(scan)


def in_memory(arrays, hints):
    with no_temporary_files(), open_given_arrays(arrays, hints) as scan:
        return contents_of(scan)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", SCANS)
def test_arrays_give_the_scan_of_their_hdf5_file_bit_for_bit(name, layout):
    arrays, hints = SCANS[name]
    arrays = {role: LAYOUTS[layout](array).view() for role, array in arrays.items()}
    for array in arrays.values():
        array.flags.writeable = False
    contents = in_memory(arrays, hints)
    assert not list(Path().iterdir())
    assert contents == through_hdf5(arrays, hints)


@pytest.mark.parametrize("name", REFUSED)
def test_bad_arrays_give_the_error_of_their_hdf5_file(name):
    with pytest.raises((InputError, ConfigError)) as expected:
        through_hdf5(*REFUSED[name])
    with pytest.raises(expected.type, match="the given arrays") as raised:
        in_memory(*REFUSED[name])
    assert str(raised.value) == str(expected.value).replace(
        str(Path("arrays").absolute()), "the given arrays"
    )


def test_scan_shares_no_memory_with_the_given_arrays():
    with open_given_arrays(EVERYTHING, Hints()) as scan:
        first = scan.read(0, 0)
    for part, given in product((first.kspace, first.mask, first.maps, scan.noise), EVERYTHING.values()):
        assert not np.shares_memory(part, given)


def test_unsaved_changes_to_a_mapped_array_survive():
    """Releasing the pages of a copy-on-write map, as the readers do with their own maps, would undo them."""
    np.save("zeros.npy", np.zeros_like(KSPACE))
    mapped = np.load("zeros.npy", mmap_mode="c")
    mapped[:] = KSPACE
    in_memory({"kspace": mapped}, Hints())
    assert np.array_equal(mapped, KSPACE)
