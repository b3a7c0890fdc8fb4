"""Move the pixels of an image into strips and back.

A strip is eight neighbouring lines of an image, with one line in each lane: float32 (length, 2, 8), for each
place along the lines eight real parts and then eight imaginary parts. The kernels see a complex64 image as
its floats, and take only whole tiles of it, so `tiled` pads it first.
"""

import numpy as np

from mrrecon.arrays import Complex, Image, Indices, Real
from mrrecon.compilation import inlined
from mrrecon.convolution.elements import ELEMENT, get, put
from mrrecon.vectors import LANES, Code, aligned, index_at, instruction, read_vector, shuffled, write_vector

# The pixels of a row that fill one vector.
PIXELS = LANES // 2


def padded(array: Image, multiples: tuple[int, int]) -> Image:
    """Append zeros to the last two axes up to multiples of these numbers. If none are due, give `array`."""
    rows, cols = array.shape[-2:]
    height, width = rows + -rows % multiples[0], cols + -cols % multiples[1]
    if (height, width) == (rows, cols):
        return array
    larger = np.zeros((*array.shape[:-2], height, width), array.dtype)
    larger[..., :rows, :cols] = array
    return larger


def tiled(image: Complex, axis: int) -> Real:
    """Give (..., rows, cols) as floats (layers, rows, 2·cols), padded for strips of lines along `axis`."""
    whole = padded(image.reshape(-1, *image.shape[-2:]), (LANES, PIXELS) if axis else (1, LANES))
    return np.ascontiguousarray(whole, np.complex64).view(np.float32)


def untiled(floats: Real, shape: tuple[int, ...]) -> Complex:
    """Undo `tiled`, for an image of this shape."""
    return np.ascontiguousarray(floats.view(np.complex64)[:, : shape[-2], : shape[-1]]).reshape(shape)


def as_elements(lanes: Complex) -> Real:
    """Turn complex (..., 8) into elements, float32 (..., 2, 8)."""
    elements = aligned(*lanes.shape[:-1], 2, LANES)
    elements[..., 0, :], elements[..., 1, :] = lanes.real, lanes.imag
    return elements


@instruction()
def transpose(
    builder: Code, source: Code, start: Code, stride: Code, target: Code, new_start: Code, new_stride: Code
) -> None:
    """Copy 8×8 floats and transpose them. Row n begins at source[start + n·stride], and so in `target`."""

    def row_start(first: Code, step: Code, row: int) -> Code:
        return builder.add(first, builder.mul(step, step.type(row)))

    rows = [read_vector(builder, source, row_start(start, stride, row)) for row in range(LANES)]
    # Each round exchanges the off-diagonal corners of all blocks of twice the width.
    for width in (4, 2, 1):
        upper = [lane + LANES - width if lane & width else lane for lane in range(LANES)]
        lower = [pick + width for pick in upper]
        rows = [
            shuffled(builder, rows[row & ~width], rows[row | width], lower if row & width else upper)
            for row in range(LANES)
        ]
    for row, value in enumerate(rows):
        write_vector(builder, value, target, row_start(new_start, new_stride, row))


def _reordering(order: list[int]) -> Code:
    """Make the instruction that copies 16 floats in this order."""

    def reorder(builder: Code, source: Code, start: Code, target: Code, new_start: Code) -> None:
        a, b = (read_vector(builder, source, start, half) for half in (0, 1))
        for half, picks in enumerate((order[:LANES], order[LANES:])):
            write_vector(builder, shuffled(builder, a, b, picks), target, new_start, half)

    return instruction()(reorder)


# From eight pixels side by side to an element, and back.
_split = _reordering([2 * lane + part for part in (0, 1) for lane in range(LANES)])
_interleave = _reordering([lane + LANES * part for lane in range(LANES) for part in (0, 1)])


@inlined
def new_strip(length: int) -> Real:
    """Allocate a strip of zeros within a kernel, where numba starts each array on a whole vector."""
    return np.zeros((length, 2, LANES), np.float32)


@inlined
def gather(image: Real, layer: int, strip: int, axis: int, elements: Real, first: int) -> None:
    """Copy one strip of a `tiled` image, whose lines run along `axis`, to the `elements` from `first` on."""
    _, rows, floats = image.shape
    if axis:
        start = (layer * rows + strip * LANES) * floats
        for tile in range(floats // LANES):
            transpose(image, start + tile * LANES, floats, elements, (first + tile * PIXELS) * ELEMENT, LANES)
    else:
        for row in range(rows):
            _split(image, (layer * rows + row) * floats + strip * ELEMENT, elements, (first + row) * ELEMENT)


@inlined
def scatter(image: Real, layer: int, strip: int, axis: int, elements: Real, first: int) -> None:
    """Copy the `elements` from `first` on to one strip of a `tiled` image. This undoes `gather`."""
    _, rows, floats = image.shape
    if axis:
        start = (layer * rows + strip * LANES) * floats
        for tile in range(floats // LANES):
            transpose(elements, (first + tile * PIXELS) * ELEMENT, LANES, image, start + tile * LANES, floats)
    else:
        for row in range(rows):
            start = (layer * rows + row) * floats + strip * ELEMENT
            _interleave(elements, (first + row) * ELEMENT, image, start)


@inlined
def into_plane(line: Real, places: Indices, strip: int, spare: Real, plane: Real) -> None:
    """Transpose the elements of a strip that lie at `places` into a *plane* of strips that run across it.

    `plane` is (len(places) / 8, 8 · the number of strips like this one, 2, 8). `spare` holds eight elements.
    """
    for tile in range(len(plane)):
        for lane in range(LANES):
            put(spare, lane, get(line, index_at(places, tile * LANES + lane)))
        for part in range(0, ELEMENT, LANES):
            at = (tile * plane.shape[1] + strip * LANES) * ELEMENT + part
            transpose(spare, part, ELEMENT, plane, at, ELEMENT)


@inlined
def out_of_plane(plane: Real, places: Indices, strip: int, spare: Real, line: Real) -> None:
    """Undo `into_plane`."""
    for tile in range(len(plane)):
        for part in range(0, ELEMENT, LANES):
            at = (tile * plane.shape[1] + strip * LANES) * ELEMENT + part
            transpose(plane, at, ELEMENT, spare, part, ELEMENT)
        for lane in range(LANES):
            put(line, index_at(places, tile * LANES + lane), get(spare, lane))
