"""Refuse inputs that are too large to be true, before anything is allocated for them.

A damaged header can promise terabytes. Each limit is well above any real scan, and docs/inputs.md lists
them. In each function, `name` is what the message calls the input, usually its path.
"""

from collections.abc import Sequence
from math import prod

from mrrecon.errors import InputError, shape_text

# Points along any axis of k-space or of an image.
LARGEST_MATRIX = 8192
MOST_COILS = 1024
# Slices, and also volumes. An axis of a NIfTI-1 image cannot be longer.
MOST_SLICES = 32767
# Samples in one slice, of all coils together: 2 GiB of complex64, which must fit in memory.
MOST_SLICE_SAMPLES = 1 << 28
# Values in one array of a file.
MOST_SAMPLES = 1 << 36
# Readouts in one file of raw data.
MOST_READOUTS = 1 << 25
# Bytes of an XML or BART header.
LARGEST_HEADER = 4 << 20
# Bytes of a text table or of a list of scans.
LARGEST_TEXT = 64 << 20
# The highest undersampling factor that is believed: points of a header's matrix for each acquired sample.
MOST_UNDERSAMPLING = 500
# The highest compression ratio that is believed. That of deflate, as in gzip and zip, is at most 1032.
DENSEST_COMPRESSION = 1100


def require_at_most(count: int, limit: int, what: str, name: object) -> None:
    """Raise an `InputError` if `count` exceeds `limit`. `what` says what is counted, such as "coils"."""
    if count > limit:
        raise InputError(
            f"{name} has {count} {what}, and the limit is {limit}.\n"
            "If that figure is right, split the scan. Otherwise export it again."
        )


def require_plane(shape: Sequence[int], coils: int, name: object) -> None:
    """Refuse a Cartesian grid with too long an axis, too many coils, or too many samples in all."""
    require_at_most(max(shape), LARGEST_MATRIX, f"points along its {shape_text(shape)} matrix", name)
    require_slice(shape, coils, name)


def require_slice(shape: Sequence[int], coils: int, name: object) -> None:
    """Refuse a slice with too many coils or samples. `shape` is that of one coil's k-space.

    No single axis is limited, since a spiral's shot may be longer than any matrix.
    """
    require_at_most(coils, MOST_COILS, "coils", name)
    what = f"samples in a slice of {shape_text((coils, *shape))}"
    require_at_most(coils * prod(shape), MOST_SLICE_SAMPLES, what, name)


def require_images(slices: int, volumes: int, name: object) -> None:
    """Refuse more slices or volumes than a NIfTI image can hold."""
    require_at_most(slices, MOST_SLICES, "slices", name)
    require_at_most(volumes, MOST_SLICES, "volumes", name)


def require_file_holds(
    shape: Sequence[int], itemsize: int, held: int, name: object, packed: bool = False
) -> None:
    """Refuse an array whose header promises more values than its file can hold, or more than the limit.

    `itemsize` is the bytes of one value. `held` is the bytes that the file has for the array, which are
    compressed if `packed`.
    """
    require_at_most(prod(shape), MOST_SAMPLES, f"values in an array of {shape_text(shape)}", name)
    promised = prod(shape) * itemsize
    if promised > held * (DENSEST_COMPRESSION if packed else 1):
        raise InputError(
            f"{name} is truncated: it promises {shape_text(shape)} values in {promised} bytes, "
            f"but holds {max(held, 0)}.\nCopy or export it again."
        )
