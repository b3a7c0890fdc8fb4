"""Number the repetitions and echoes of a k-space array as volumes, and combine its averages."""

from itertools import product

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.readers.containers.named_axes import NamedArray

# The array's axes that go onto the image's fourth axis, with their names in the sidecar. Echoes vary fastest.
COUNTERS = {"repetitions": "repetition", "echoes": "contrast"}


class Volumes:
    """An array's volumes. Each is one repetition of one echo, and an index on the image's fourth axis."""

    def __init__(self, array: NamedArray) -> None:
        self._array = array
        self._varying = [name for name in COUNTERS if array.size(name) > 1]
        self._places = list(product(*(range(array.size(name)) for name in self._varying)))

    @property
    def counters(self) -> tuple[dict[str, int], ...]:
        """What each volume is, for the sidecar, such as {"repetition": 0, "contrast": 1}."""
        return tuple(
            dict(zip(map(COUNTERS.__getitem__, self._varying), indices, strict=True))
            for indices in self._places
        )

    def places(self, volume: int) -> dict[str, int]:
        """Return a volume's index along the array's axes, such as {"repetitions": 0, "echoes": 1}."""
        return dict(zip(self._varying, self._places[volume], strict=True))

    def read(self, volume: int, *order: str, average: int | None = None, **places: int) -> Complex:
        """Read a volume's k-space with the axes named in `order`, at the indices `places` on other axes.

        `order` begins with "coils". With `average`, that average alone is read. Otherwise each sample is the
        mean of the averages that acquired it.
        """
        places |= self.places(volume)
        if average is not None:
            return self._array.read_complex(*order, averages=average, **places)
        return _mean_of_acquired(self._array.read_complex("averages", *order, **places))


def _mean_of_acquired(copies: Complex) -> Complex:
    """Average k-space (averages, coils, ...) over its first axis, counting only the acquired samples.

    A sample that is zero in every coil was not acquired in that average.
    """
    if len(copies) == 1:
        return copies[0]
    with np.errstate(all="ignore"):
        return copies.sum(axis=0) / copies.any(axis=1).sum(axis=0, dtype=np.float32).clip(min=1)
