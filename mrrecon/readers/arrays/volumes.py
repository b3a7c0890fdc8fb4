"""The images of a named array, apart from how they are sampled."""

from itertools import product

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.readers.containers.named_axes import Arranged

# The axes that share the image's fourth, with their names in the sidecar. The last varies fastest.
COUNTERS = {"repetitions": "repetition", "echoes": "contrast"}


class Volumes:
    def __init__(self, array: Arranged) -> None:
        self._array = array
        self._varying = [name for name in COUNTERS if array.size(name) > 1]
        self._places = list(product(*(range(array.size(name)) for name in self._varying)))

    @property
    def counters(self) -> tuple[dict[str, int], ...]:
        return tuple(
            dict(zip(map(COUNTERS.__getitem__, self._varying), one, strict=True)) for one in self._places
        )

    def places(self, volume: int) -> dict[str, int]:
        return dict(zip(self._varying, self._places[volume], strict=True))

    def read(self, volume: int, *order: str, average: int | None = None, **places: int) -> Complex:
        """Read one average of a volume, or else give each sample the mean of the averages that have it."""
        places |= self.places(volume)
        if average is not None:
            return self._array.read_complex(*order, averages=average, **places)
        return _mean_of_acquired(self._array.read_complex("averages", *order, **places))


def _mean_of_acquired(copies: Complex) -> Complex:
    """Over the first axis of (copies, coils, ...)."""
    if len(copies) == 1:
        return copies[0]
    with np.errstate(all="ignore"):
        return copies.sum(axis=0) / copies.any(axis=1).sum(axis=0, dtype=np.float32).clip(min=1)
