"""Read MATLAB's level 5 files, which `save` writes for -v6 and -v7.

SciPy's reader loads a whole array, and trusts the sizes and type codes that a damaged file gives it.
This one maps the numeric arrays and the fields of scalar structs, and passes over the rest.

A file is a sequence of elements, each a tag with its data type and size, and then its bytes. A variable is
an element of the type MATRIX, whose bytes are elements again, and it may be wrapped in a COMPRESSED one.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.readers.containers.lazy_arrays import Box, Lazy, View, complex_of
from mrrecon.storage.limits import require_file_holds
from mrrecon.storage.scratch import scratch_array, shared_cache

Bytes = NDArray[np.uint8]

# The file begins with a header, whose last four bytes give the version and the byte order.
HEADER_BYTES = 128
# The data types of elements: those that hold numbers, and the two that hold a variable.
NUMPY_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATRIX, COMPRESSED = 14, 15
# In a variable's flags: the classes that are read, and the bit that marks complex numbers.
STRUCT, NUMERIC, IS_COMPLEX = 2, range(6, 16), 0x800
# Structs within structs are followed to this depth, so that a damaged file cannot exhaust the stack.
DEEPEST_NESTING = 8
# This much of a compressed variable is unpacked to list it, which is enough for its flags, shape and name.
OPENING_BYTES = 4096
# Compressed bytes that are unpacked at a time. They give at most about 16 MiB.
BLOCK_BYTES = 1 << 14


@dataclass(frozen=True)
class Matrix:
    """A parsed variable, which the format calls a matrix whatever its class."""

    flags: int
    shape: tuple[int, ...]
    name: str
    # The elements that follow the name, as (data type, bytes): the real and the imaginary part of a numeric
    # array, or the length of a struct's field names, those names, and each field's value.
    contents: Iterator[tuple[int, Bytes]]

    @property
    def matlab_class(self) -> int:
        """The code of the variable's class, such as STRUCT or one of NUMERIC."""
        return self.flags & 0xFF


def is_level_5(start: bytes) -> bool:
    """Tell by a file's first bytes whether it is a MATLAB file of level 5, in either byte order."""
    return start[124:128] in (b"\0\1IM", b"\1\0MI")


def read_mat(path: Path) -> dict[str, Lazy]:
    """List the numeric arrays of a file by their names, with a struct's fields as "struct/field"."""
    return dict(MatFile(path).variables())


class MatFile:
    """A level 5 file that is mapped into memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._raw: Bytes = np.asarray(np.memmap(path, np.uint8, "r"))
        self._order = "<" if bytes(self._raw[HEADER_BYTES - 2 : HEADER_BYTES]) == b"IM" else ">"

    def variables(self) -> Iterator[tuple[str, Lazy]]:
        """Yield the name and the lazy array of each numeric variable and field.

        A compressed array is unpacked into scratch space when it is first read, and a compressed struct at
        once.
        """
        for data_type, body in self._elements(self._raw[HEADER_BYTES:]):
            if data_type == MATRIX:
                yield from self._arrays(body, partial(np.asarray, body), None)
            elif data_type == COMPRESSED:
                opening = np.frombuffer(
                    zlib.decompressobj().decompress(bytes(body[:BLOCK_BYTES]), OPENING_BYTES), np.uint8
                )
                (size,) = struct.unpack_from(f"{self._order}I", opening.data, 4)
                require_file_holds([size], 1, len(body), self._path, packed=True)
                inflated = shared_cache(partial(_inflate, body))
                yield from self._arrays(opening[8:], partial(inflated, size), None)

    def _arrays(
        self, opening: Bytes, whole: Callable[[], Bytes], field_name: str | None
    ) -> Iterator[tuple[str, Lazy]]:
        """Yield the name and the lazy array of a numeric variable, or of each such field of a struct.

        `opening` has at least the start of the variable's bytes, and `whole` returns all of them, which may
        mean unpacking. A field has no name in its bytes, so `field_name` gives one, such as "struct/field".
        """
        if not len(opening):
            return
        matrix = self._matrix(opening)
        name = field_name or matrix.name
        if matrix.matlab_class in NUMERIC and name:
            require_file_holds(matrix.shape, 1, len(self._raw), self._path, packed=True)
            dtype = np.dtype(np.complex64 if matrix.flags & IS_COMPLEX else float)
            yield name, View(matrix.shape, dtype, lambda box: self._read(whole(), box))
        elif matrix.matlab_class == STRUCT and set(matrix.shape) == {1} and name.count("/") < DEEPEST_NESTING:
            contents = self._matrix(whole()).contents
            (_, length), (_, names) = islice(contents, 2)
            fields = names.reshape(-1, int(length.view(f"{self._order}i4")[0])) if len(names) else names
            for field, (_, body) in zip(fields, contents, strict=False):
                yield from self._arrays(body, partial(np.asarray, body), f"{name}/{_name_in(field)}")

    def _read(self, body: Bytes, box: Box) -> NDArray[Any]:
        """Read a box of the numeric variable whose bytes are `body`."""
        matrix = self._matrix(body)
        # MATLAB stores whole numbers in the smallest type that holds them, each part in its own.
        parts = [
            raw.view(self._order + NUMPY_TYPES[data_type]).reshape(matrix.shape, order="F")[box]
            for data_type, raw in islice(matrix.contents, 2)
        ]
        return complex_of(parts[0], parts[1]) if matrix.flags & IS_COMPLEX else parts[0]

    def _matrix(self, body: Bytes) -> Matrix:
        """Parse the start of a variable's bytes. One of a class that is not read gets no shape or name."""
        elements = self._elements(body)
        flags = int(next(elements, (0, body))[1].view(f"{self._order}u4")[0])
        if flags & 0xFF not in (STRUCT, *NUMERIC):
            return Matrix(flags, (), "", elements)
        (_, sizes), (_, name) = islice(elements, 2)
        return Matrix(flags, tuple(sizes[:128].view(f"{self._order}u4").tolist()), _name_in(name), elements)

    def _elements(self, raw: Bytes) -> Iterator[tuple[int, Bytes]]:
        """Yield the data type and the bytes of each element in `raw`, without copying them."""
        place = 0
        while place < len(raw):
            data_type, size = struct.unpack_from(f"{self._order}II", raw.data, place)
            if data_type >> 16:
                # A small element has its size, its type and up to four bytes of data within the tag's eight.
                yield data_type & 0xFFFF, raw[place + 4 : place + 4 + min(data_type >> 16, 4)]
                place += 8
                continue
            if not data_type:
                raise ValueError("an element has no type")
            require_file_holds([size], 1, len(raw) - place - 8, self._path)
            yield data_type, raw[place + 8 : place + 8 + size]
            place += 8 + size + (0 if data_type == COMPRESSED else -size % 8)


def _inflate(packed: Bytes, size: int) -> Bytes:
    """Unpack a compressed variable into scratch space, and return its `size` bytes without their tag."""
    inflater, whole, filled = zlib.decompressobj(), scratch_array([8 + size], np.uint8), 0
    for start in range(0, len(packed), BLOCK_BYTES):
        part = np.frombuffer(inflater.decompress(bytes(packed[start : start + BLOCK_BYTES])), np.uint8)
        part = part[: len(whole) - filled]
        whole[filled : filled + len(part)] = part
        filled += len(part)
    if not inflater.eof:
        raise EOFError("a compressed variable is truncated")
    return whole[8:filled]


def _name_in(raw: Bytes) -> str:
    """Decode the name of a variable or a field, which ends at the first zero byte."""
    return bytes(raw[:256]).partition(b"\0")[0].decode(errors="replace")
