"""MATLAB's level 5 files, which `save` writes for -v6 and -v7.

SciPy's reader loads a whole array, and trusts the sizes and type codes that a damaged file gives it.
This one maps the numeric arrays and the fields of scalar structs, and passes over the rest.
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
from mrrecon.readers.limits import require_held
from mrrecon.storage.scratch import made_once, scratch_array

Bytes = NDArray[np.uint8]

HEADER = 128
NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
MATRIX, COMPRESSED = 14, 15
STRUCT, NUMERIC, IS_COMPLEX = 2, range(6, 16), 0x800
DEEPEST = 8
# Enough of a compressed variable for its flags, sizes and name.
OPENING = 4096
BLOCK = 1 << 14


@dataclass(frozen=True)
class Matrix:
    flags: int
    shape: tuple[int, ...]
    name: str
    contents: Iterator[tuple[int, Bytes]]

    @property
    def kind(self) -> int:
        return self.flags & 0xFF


def is_level_5(start: bytes) -> bool:
    return start[124:128] in (b"\0\1IM", b"\1\0MI")


def read_mat(path: Path) -> dict[str, Lazy]:
    return dict(MatFile(path).variables())


class MatFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._raw: Bytes = np.asarray(np.memmap(path, np.uint8, "r"))
        self._order = "<" if bytes(self._raw[HEADER - 2 : HEADER]) == b"IM" else ">"

    def variables(self) -> Iterator[tuple[str, Lazy]]:
        for kind, body in self._elements(self._raw[HEADER:]):
            if kind == MATRIX:
                yield from self._arrays(body, partial(np.asarray, body), None)
            elif kind == COMPRESSED:
                opening = np.frombuffer(
                    zlib.decompressobj().decompress(bytes(body[:BLOCK]), OPENING), np.uint8
                )
                (size,) = struct.unpack_from(f"{self._order}I", opening.data, 4)
                require_held([size], 1, len(body), self._path, packed=True)
                inflated = made_once(partial(_inflate, body))
                yield from self._arrays(opening[8:], partial(inflated, size), None)

    def _arrays(
        self, opening: Bytes, whole: Callable[[], Bytes], route: str | None
    ) -> Iterator[tuple[str, Lazy]]:
        if not len(opening):
            return
        matrix = self._matrix(opening)
        name = route or matrix.name
        if matrix.kind in NUMERIC and name:
            require_held(matrix.shape, 1, len(self._raw), self._path, packed=True)
            dtype = np.dtype(np.complex64 if matrix.flags & IS_COMPLEX else float)
            yield name, View(matrix.shape, dtype, lambda box: self._read(whole(), box))
        elif matrix.kind == STRUCT and set(matrix.shape) == {1} and name.count("/") < DEEPEST:
            contents = self._matrix(whole()).contents
            (_, length), (_, names) = islice(contents, 2)
            fields = names.reshape(-1, int(length.view(f"{self._order}i4")[0])) if len(names) else names
            for field, (_, body) in zip(fields, contents, strict=False):
                yield from self._arrays(body, partial(np.asarray, body), f"{name}/{_word(field)}")

    def _read(self, body: Bytes, box: Box) -> NDArray[Any]:
        matrix = self._matrix(body)
        # MATLAB stores whole numbers in the smallest type that holds them, each part in its own.
        parts = [
            raw.view(self._order + NUMBERS[kind]).reshape(matrix.shape, order="F")[box]
            for kind, raw in islice(matrix.contents, 2)
        ]
        return complex_of(parts[0], parts[1]) if matrix.flags & IS_COMPLEX else parts[0]

    def _matrix(self, body: Bytes) -> Matrix:
        elements = self._elements(body)
        flags = int(next(elements, (0, body))[1].view(f"{self._order}u4")[0])
        if flags & 0xFF not in (STRUCT, *NUMERIC):
            return Matrix(flags, (), "", elements)
        (_, sizes), (_, name) = islice(elements, 2)
        return Matrix(flags, tuple(sizes[:128].view(f"{self._order}u4").tolist()), _word(name), elements)

    def _elements(self, raw: Bytes) -> Iterator[tuple[int, Bytes]]:
        place = 0
        while place < len(raw):
            kind, size = struct.unpack_from(f"{self._order}II", raw.data, place)
            if kind >> 16:
                # Up to four bytes share the tag.
                yield kind & 0xFFFF, raw[place + 4 : place + 4 + min(kind >> 16, 4)]
                place += 8
                continue
            if not kind:
                raise ValueError("an element has no type")
            require_held([size], 1, len(raw) - place - 8, self._path)
            yield kind, raw[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == COMPRESSED else -size % 8)


def _inflate(packed: Bytes, size: int) -> Bytes:
    """The body of the one element that is packed here."""
    inflater, whole, filled = zlib.decompressobj(), scratch_array([8 + size], np.uint8), 0
    for start in range(0, len(packed), BLOCK):
        part = np.frombuffer(inflater.decompress(bytes(packed[start : start + BLOCK])), np.uint8)
        part = part[: len(whole) - filled]
        whole[filled : filled + len(part)] = part
        filled += len(part)
    if not inflater.eof:
        raise EOFError("a compressed variable is truncated")
    return whole[8:filled]


def _word(raw: Bytes) -> str:
    return bytes(raw[:256]).partition(b"\0")[0].decode(errors="replace")
