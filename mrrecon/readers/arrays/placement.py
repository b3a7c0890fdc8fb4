"""Put a Cartesian array that is stored without its missing lines into its whole matrix.

Partial Fourier leaves out lines on one side of k-space, and an asymmetric echo leaves out samples. Without
them, the centre of k-space is not in the middle of the array.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.readers.arrays.origin import SPATIAL_AXES, MiddleImage, find_origin
from mrrecon.readers.arrays.peaks import central_plane, energy_profiles, partition_profile
from mrrecon.readers.containers.lazy_arrays import Box, Lazy, View
from mrrecon.readers.containers.named_axes import NamedArray
from mrrecon.readers.hints import Hints

# An imperfect shim is taken to move the peak of k-space by up to this many points from its true centre.
PEAK_DRIFT = 3
# If more than this share of the stored lines falls outside the matrix, the options must be wrong.
MOST_OUTSIDE = 0.25


@dataclass(frozen=True)
class PlacedArray:
    """An array in its whole matrix, in which the samples that were not stored read as zeros."""

    array: NamedArray
    # For rows, cols and partitions: the index in the whole matrix of the first stored point.
    starts: dict[str, int]
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def place_in_matrix(array: NamedArray, hints: Hints) -> PlacedArray:
    """Pad an array with zeros to its whole matrix, so that the centre of k-space lies at index n // 2.

    --centre-line gives the index of that centre among the stored columns, and perhaps partitions. --matrix
    gives the whole rows and columns. Where only the size of an axis is given, the centre is found by the peak
    of the energy. Where only the centre is given, the size is the smallest even one that holds every line.
    """
    centres = dict(zip(SPATIAL_AXES[1:], hints.centre_line or (), strict=False))
    sizes = dict(zip(SPATIAL_AXES, hints.matrix or (), strict=False))
    _require_consistent(array, hints, centres, sizes)
    guesses, warnings, starts = [], [], {}
    if unknown := [name for name in sizes if sizes[name] > array.size(name) and name not in centres]:
        middle = MiddleImage(array)
        if corner := set(unknown) & set(find_origin(middle, hints.origin).kspace):
            raise InputError(
                f"{array.stored} has its origin in a corner, along its {' and '.join(sorted(corner))}, so "
                "--matrix cannot place it.\nShift it to the centre first, or give --origin centre."
            )
        partition = centres["partitions"] if "partitions" in centres else partition_profile(middle).argmax()
        profiles = energy_profiles(central_plane(middle, int(partition)))
        for name in unknown:
            centres[name] = _centre_near(int(profiles[name].argmax()), array.size(name), sizes[name])
            remedy = " --centre-line overrides this." * (name == "cols")
            guesses.append(
                f"By its peak, k-space has its centre at {centres[name]} along its {name}.{remedy}"
            )
    for name in SPATIAL_AXES:
        length = array.size(name)
        centre = centres.get(name, length // 2)
        if name not in sizes:
            sizes[name] = length if centre == length // 2 else 2 * max(centre, length - centre)
            if sizes[name] != length:
                remedy = " --matrix overrides this." * (name == "cols")
                guesses.append(f"The matrix has {sizes[name]} {name}, to suit --centre-line.{remedy}")
        starts[name] = sizes[name] // 2 - centre
        if outside := max(-starts[name], starts[name] + length - sizes[name], 0):
            finding = (
                f"With its centre at {centre}, k-space has {counted(outside, 'line')} outside the matrix"
            )
            if outside > MOST_OUTSIDE * length:
                raise InputError(f"w{finding[1:]} of {array.stored.path}.\nCheck --centre-line and --matrix.")
            warnings.append(f"{finding}. What lies outside is left out.")
    source = _padded(
        array.stored.source,
        tuple(sizes.get(name, size) for name, size in zip(array.names, array.stored.shape, strict=True)),
        tuple(starts.get(name, 0) for name in array.names),
    )
    whole = NamedArray(replace(array.stored, source=source), array.names)
    return PlacedArray(whole, starts, tuple(guesses), tuple(warnings))


def _require_consistent(
    array: NamedArray, hints: Hints, centres: dict[str, int], sizes: dict[str, int]
) -> None:
    """Refuse a --centre-line that lies outside the array, a --matrix that is smaller, and --origin corner.

    `centres` and `sizes` have the values of the first two options, by the names of the axes.
    """
    path, plane = array.stored.path, (array.size("rows"), array.size("cols"))
    if hints.origin == "corner":
        raise ConfigError(
            "--centre-line and --matrix need k-space in its natural order, not --origin corner."
        )
    if "partitions" in centres and array.size("partitions") == 1:
        raise ConfigError(f"{path} has no partitions. Give --centre-line one number.")
    for name, centre in centres.items():
        if centre >= array.size(name):
            raise InputError(
                f"--centre-line names index {centre}, but {array.stored} has {array.size(name)} {name}.\n"
                "Count the stored lines from 0, and check the axes with mrrecon info."
            )
    if any(size < array.size(name) for name, size in sizes.items()):
        raise InputError(
            f"--matrix {shape_text(sizes.values())} is smaller than the {shape_text(plane)} rows and columns "
            f"of {array.stored}.\nGive the whole matrix of k-space, with its missing lines and oversampling."
        )


def _centre_near(peak: int, length: int, size: int) -> int:
    """Choose the index of k-space's centre along an axis that has `length` of its whole `size` points.

    The acquired points usually begin at the start of the matrix, stop at its end, or lie in its middle. If
    one of these puts the centre within PEAK_DRIFT of the energy's `peak`, it is taken. Otherwise the peak is.
    """
    usual = min((size // 2, size // 2 - (size - length), length // 2), key=lambda centre: abs(centre - peak))
    return usual if abs(usual - peak) <= PEAK_DRIFT else peak


def _padded(source: Lazy, shape: tuple[int, ...], starts: tuple[int, ...]) -> View:
    """View `source` as part of an array of zeros of `shape`, in which it begins at the indices `starts`.

    Whatever then lies outside `shape` is cut off.
    """

    def read(box: Box) -> NDArray[Any]:
        """Fill the box with zeros, and then with the part of the source that it overlaps."""
        wanted = [range(size)[part] for size, part in zip(shape, box, strict=True)]
        whole = np.zeros([len(span) for span in wanted], source.dtype)
        taken, filled = [], []
        for span, start, length in zip(wanted, starts, source.shape, strict=True):
            first, last = max(span.start, start), min(span.stop, start + length)
            if first >= last:
                return whole
            taken.append(slice(first - start, last - start))
            filled.append(slice(first - span.start, last - span.start))
        whole[tuple(filled)] = source[tuple(taken)]
        return whole

    return View(shape, source.dtype, read)
