"""Read a Cartesian array, as 2D slices or as the planes of a 3D scan."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from mrrecon.arrays import Complex, Mask
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.masks import mask_reader
from mrrecon.readers.arrays.origin import Origin
from mrrecon.readers.arrays.volumes import Volumes
from mrrecon.readers.containers.named_axes import NamedArray, StoredArray, require_finite
from mrrecon.readers.encoding.cartesian_3d import Planes, ReadoutTransform, to_hybrid_space
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.scan import Geometry, Provenance, Scan, Slice
from mrrecon.storage.limits import LARGEST_MATRIX, require_at_most, require_plane
from mrrecon.storage.scratch import shared_cache


def read_cartesian(
    array: NamedArray,
    origin: Origin,
    provenance: Provenance,
    mask: StoredArray | None,
    prepared: PreparedInput,
) -> Scan:
    """Make a scan of a Cartesian array whose axes are named. Its slices are read on demand.

    A 2D slice is (coils, rows, cols). The "slices" of a 3D scan are its planes (coils, cols, partitions), one
    for each position along the readout, which is the rows. `origin` says which axes must be centred. `mask`
    is the one in the array's own file. Without it, a sample that is zero in every coil counts as not
    acquired.
    """
    volumes, is_3d = Volumes(array), array.size("partitions") > 1
    if is_3d and array.size("slices") > 1:
        raise InputError(
            f"{array.stored} is {shape_text(array.stored.shape)}, and has both slices and partitions.\n"
            "An array holds one slab. Save each slab by itself, or give that axis another name in --axes."
        )
    plane = ("cols", "partitions") if is_3d else ("rows", "cols")
    shape, coils = (array.size(plane[0]), array.size(plane[1])), array.size("coils")
    require_plane(shape, coils, array.stored.path)
    require_at_most(array.size("rows"), LARGEST_MATRIX, "points along its readout", array.stored.path)
    # A mask must be moved as the k-space is: to its place in a larger matrix, which `provenance` has already,
    # and from the corner to the centre.
    moved = [origin.shift(name, array.size(name)) for name in plane]
    shift = provenance.origin_shift[0] + moved[0], provenance.origin_shift[1] + moved[1]
    planes_of = shared_cache(partial(_hybrid_space, array, volumes, origin, prepared))

    def kspace_of(volume: int, index: int, average: int | None) -> Complex:
        """Read the centred k-space (coils, *shape) of one average, or with None of their mean."""
        if is_3d:
            return planes_of((volume, average)).read(index).kspace
        kspace = volumes.read(volume, "coils", *plane, average=average, slices=index)
        require_finite(kspace, scan.name_of(volume, index))
        return origin.centred(kspace, *plane)

    def read(volume: int, index: int, average: int | None = None) -> Slice:
        """Read a slice or a plane, with the mask of the samples that were acquired."""
        kspace = kspace_of(volume, index, average)
        acquired = nonzero = _nonzero_in_any_coil(kspace)
        if read_mask is None:
            return Slice(kspace, acquired)
        # A lone zero under the mask is a measurement, but a whole line of zeros is padding.
        acquired = read_mask(index) & acquired.any(axis=0) & acquired.any(axis=1, keepdims=True)
        return Slice(kspace * acquired if (nonzero > acquired).any() else kspace, acquired)

    def averages(volume: int, index: int) -> Iterator[Slice]:
        """Read each average of a slice by itself."""
        return (read(volume, index, average) for average in range(array.size("averages")))

    scan = Scan(
        path=array.stored.path,
        provenance=replace(
            provenance,
            sampling="Cartesian 3D" if is_3d else "Cartesian 2D",
            origin_shift=shift,
        ),
        coils=coils,
        shape=shape,
        grid=shape,
        slices=array.size("rows" if is_3d else "slices"),
        volumes=volumes.counters,
        geometry=Geometry(shape, shape, np.eye(4), oriented=False, sized=False, is_3d=is_3d),
        read=read,
        averages=averages if array.size("averages") > 1 else None,
        slab_bytes=8 * prod(array.stored.shape) * is_3d,
        guesses=("Samples that are zero in every coil were not acquired.",) if mask is None else (),
        warnings=tuple(origin.warnings),
    )
    # The mask is checked against the scan, so it comes last. `read` looks it up only when it is called.
    read_mask = None if mask is None else mask_reader(mask, scan)
    return scan


def _nonzero_in_any_coil(kspace: Complex) -> Mask:
    """Mark the samples of (coils, rows, cols) that are not zero in every coil, as (rows, cols)."""
    # Or-ing the bits is several times quicker than comparing complex numbers. The two signs are left out.
    bits = np.bitwise_or.reduce(np.ascontiguousarray(kspace).view(np.uint64), axis=0)
    return bits & np.uint64(0x7FFFFFFF_7FFFFFFF) != 0


def _hybrid_space(
    array: NamedArray,
    volumes: Volumes,
    origin: Origin,
    prepared: PreparedInput,
    image: tuple[int, int | None],
) -> Planes:
    """Centre the k-space of one 3D image and transform it along the readout, so that its planes can be read.

    `image` is the volume, and one of its averages or None for their mean. The array is read a partition at a
    time, and not at all if `prepared` has the result.
    """
    volume, average = image
    samples, lines, depth = (array.size(name) for name in ("rows", "cols", "partitions"))
    partitions = np.roll(np.arange(depth), origin.shift("partitions", depth)).tolist()
    ramp = origin.ramp("partitions", depth)

    def blocks() -> Iterator[Complex]:
        """Yield the centred k-space of each partition, as (cols, coils, rows), from the lowest kz up."""
        for partition, factor in zip(partitions, ramp, strict=True):
            kspace = volumes.read(volume, "coils", "rows", "cols", average=average, partitions=partition)
            require_finite(kspace, f"partition {partition} of {array.stored.path}")
            yield (origin.centred(kspace, "rows", "cols") * factor).transpose(2, 0, 1)

    # The lines come partition by partition, and each has its flat index in a plane of (cols, partitions).
    places = np.arange(lines * depth).reshape(lines, depth).T.ravel()
    make = partial(
        to_hybrid_space,
        blocks(),
        len(places),
        array.size("coils"),
        ReadoutTransform(samples, samples, samples),
        prepared.allocate,
    )
    return Planes(prepared.load_or_make("planes", str(image).encode(), make), places, (lines, depth))
