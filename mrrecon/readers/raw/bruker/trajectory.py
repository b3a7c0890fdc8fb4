"""Read the file `traj` of a radial or spiral scan.

It has the (shots, samples, 2) coordinates of one image as doubles, along the read and the phase gradient, in
cycles per pixel. All slices and repetitions share them.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Real
from mrrecon.errors import InputError
from mrrecon.readers.raw.bruker.header import COPY_AGAIN, Header
from mrrecon.storage.reading import first_bytes, reading
from mrrecon.storage.scan_folders import TRAJECTORY_FILE

POINT_BYTES = 16


@dataclass(frozen=True)
class Shots:
    """The trajectory of one image, as long as its readouts."""

    # (shots, samples, 2), in cycles per pixel.
    points: Real
    # The samples at the start and at the end of a readout that the trajectory does not cover.
    before: int
    after: int


def read_shots(header: Header, kind: str, shots: int, samples: int) -> Shots | None:
    """Read the trajectory of `shots` readouts with this many `samples`. None if the scan has no such file.

    The ADC may stay open after the trajectory's end. A spiral may also begin with a navigator.
    """
    path = header.folder / TRAJECTORY_FILE
    if not path.exists():
        return None
    first_bytes(path)
    length, rest = divmod(path.stat().st_size, shots * POINT_BYTES)
    if rest or length > samples or (kind == "radial" and 2 * length < samples):
        raise InputError(f"{path} does not hold {shots} shots of about {samples} samples.\n{COPY_AGAIN}")
    after = samples - length
    if kind == "spiral" and after:
        after = int(header.integers("PVM_SpiralPostSize")[0])
        if length != header.number("PVM_SpiralSize") or not 0 <= after <= samples - length:
            raise header.unsupported("a spiral scan whose `traj` begins at an unknown sample")
    with reading(path), np.errstate(all="ignore"):
        points = np.fromfile(path, "<f8").astype(np.float32).reshape(shots, length, 2)
    before = samples - length - after
    return Shots(np.pad(points, ((0, 0), (before, after), (0, 0))), before, after)
