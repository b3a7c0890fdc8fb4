"""Cache on disk what takes a pass over a whole input, so that the tasks of a cluster job can share it.

Examples are the index of a file's readouts, and the k-space of a 3D scan after its transform along the
readout. Each task needs only a few slices, but would otherwise have to read everything to get them.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.storage.atomic_write import atomic_write, writing
from mrrecon.storage.reading import DAMAGE_ERRORS
from mrrecon.storage.scratch import Allocator, release_pages, scratch_array

# An array is saved in blocks of this many bytes, so that little of a mapped one is in memory at a time.
BLOCK_BYTES = 1 << 24


@dataclass(frozen=True)
class PreparedInput:
    """Where the arrays that are derived from one input are kept. Whatever is missing is made again."""

    # The folder of the cache, which must be specific to the input. With None, nothing is cached.
    folder: Path | None = None
    # Whether missing arrays are saved once they are made, as with --stage. Otherwise the cache is only read.
    saving: bool = False
    # Provides the space in which the k-space of an array's 3D scan or stack of shots is transformed.
    allocate: Allocator = scratch_array

    def load_or_make(self, kind: str, key: bytes, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """Return an array from the cache, mapped read-only, or else call `make` and perhaps save its result.

        `kind`, such as "index", begins the name of the file, and `key` tells arrays of one kind apart.
        `make` must return a contiguous array. A damaged file counts as missing.
        """
        if self.folder is None:
            return make()
        path = self.folder / f"{kind}-{hashlib.sha256(key).hexdigest()[:16]}.npy"
        with suppress(*DAMAGE_ERRORS):
            return np.load(path, mmap_mode="r")
        array = make()
        if self.saving:
            with writing(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
            with atomic_write([path], self.folder) as files:
                np.lib.format.write_array_header_1_0(
                    files[path], np.lib.format.header_data_from_array_1_0(array)
                )
                raw = array.reshape(-1).view(np.uint8)
                for start in range(0, len(raw), BLOCK_BYTES):
                    files[path].write(raw[start : start + BLOCK_BYTES].data)
                    release_pages(array)
        return array


# No cache, with scratch files for large arrays.
NOT_PREPARED = PreparedInput()
# No cache and no scratch files, for a scan that is given as arrays.
IN_MEMORY = PreparedInput(allocate=np.zeros)
