"""What costs a pass over a whole input, kept in a folder so that the tasks of an array can share it."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.storage.atomic_write import atomic_write, writing
from mrrecon.storage.reading import DAMAGE
from mrrecon.storage.scratch import Allocator, release, scratch_array

BLOCK = 1 << 24


@dataclass(frozen=True)
class PreparedInput:
    """It is only a cache: whatever it lacks is made again from the input."""

    folder: Path | None = None
    # Whether what is made gets stored.
    filling: bool = False
    # Where the transformed k-space of a 3D array or a stack of shots lies while it is in use.
    allocate: Allocator = scratch_array

    def kept(self, kind: str, key: bytes, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """`make` gives a contiguous array."""
        if self.folder is None:
            return make()
        path = self.folder / f"{kind}-{hashlib.sha256(key).hexdigest()[:16]}.npy"
        with suppress(*DAMAGE):
            return np.load(path, mmap_mode="r")
        array = make()
        if self.filling:
            with writing(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
            with atomic_write([path], self.folder) as files:
                np.lib.format.write_array_header_1_0(
                    files[path], np.lib.format.header_data_from_array_1_0(array)
                )
                raw = array.reshape(-1).view(np.uint8)
                for start in range(0, len(raw), BLOCK):
                    files[path].write(raw[start : start + BLOCK].data)
                    release(array)
        return array


NOT_PREPARED = PreparedInput()
IN_MEMORY = PreparedInput(allocate=np.zeros)
