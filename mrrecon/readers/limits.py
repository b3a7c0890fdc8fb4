"""How large an input may be. Each limit is well above any real scan, and is checked before reading."""

from collections.abc import Sequence
from math import prod

from mrrecon.errors import InputError, shape_text

LARGEST_MATRIX = 8192
MOST_COILS = 1024
# Also the most volumes. NIfTI-1 axes end here.
MOST_SLICES = 32767
MOST_SLICE_SAMPLES = 1 << 28
MOST_SAMPLES = 1 << 36
MOST_READOUTS = 1 << 25
LARGEST_HEADER = 4 << 20
LARGEST_TEXT = 64 << 20
# Of the samples that a header's matrix has, at least one in this many must be there.
SPARSEST = 500
# The most that deflate can compress is 1032 to 1.
DENSEST_COMPRESSION = 1100


def require_at_most(found: int, limit: int, what: str, name: object) -> None:
    if found > limit:
        raise InputError(
            f"{name} has {found} {what}, and the limit is {limit}.\n"
            "If that figure is right, split the scan. Otherwise export it again."
        )


def require_plane(shape: Sequence[int], coils: int, name: object) -> None:
    require_at_most(max(shape), LARGEST_MATRIX, f"points along its {shape_text(shape)} matrix", name)
    require_slice(shape, coils, name)


def require_slice(shape: Sequence[int], coils: int, name: object) -> None:
    require_at_most(coils, MOST_COILS, "coils", name)
    what = f"samples in a slice of {shape_text((coils, *shape))}"
    require_at_most(coils * prod(shape), MOST_SLICE_SAMPLES, what, name)


def require_images(slices: int, volumes: int, name: object) -> None:
    require_at_most(slices, MOST_SLICES, "slices", name)
    require_at_most(volumes, MOST_SLICES, "volumes", name)


def require_held(shape: Sequence[int], itemsize: int, held: int, name: object, packed: bool = False) -> None:
    """`held` is the number of bytes in the file, which are compressed if `packed`."""
    require_at_most(prod(shape), MOST_SAMPLES, f"values in an array of {shape_text(shape)}", name)
    promised = prod(shape) * itemsize
    if promised > held * (DENSEST_COMPRESSION if packed else 1):
        raise InputError(
            f"{name} is truncated: it promises {shape_text(shape)} values in {promised} bytes, "
            f"but holds {max(held, 0)}.\nCopy or export it again."
        )
