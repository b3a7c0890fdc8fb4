"""Find out whether an array has the origin of k-space in a corner, and move it to the centre.

mrrecon has the origin at index n // 2, both in k-space and in the image. A plain FFT has both at index 0.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.fourier import positions, to_image
from mrrecon.readers.arrays.axis_evidence import Peak, classify_peak, relative_energy
from mrrecon.readers.containers.named_axes import NamedArray

SPATIAL_AXES = ("rows", "cols", "partitions")


@dataclass(frozen=True)
class Origin:
    """The axes along which an array has its origin in a corner. By default there are none."""

    # The names of the axes along which k = 0 is at index 0.
    kspace: tuple[str, ...] = ()
    # The names of those along which the middle of the image is at index 0 too, as after a plain `fft2`.
    image: tuple[str, ...] = ()

    def shift(self, name: str, size: int) -> int:
        """Return the samples by which to roll the axis `name`, of length `size`, to centre its k-space."""
        return size // 2 if name in self.kspace else 0

    def ramp(self, name: str, size: int) -> Complex:
        """Return the phase ramp (size,) along an axis of centred k-space that centres its image too.

        By the Fourier shift theorem, exp(2πi·k·(size // 2) / size), with k counted from the centre, moves the
        image by half its field of view. It is all ones for an axis along which the image is centred already.
        """
        turns = positions(size) * (size // 2) if name in self.image else np.zeros(size)
        return np.exp(2j * np.pi * turns).astype(np.complex64)

    def centred(self, kspace: Complex, *names: str) -> Complex:
        """Centre k-space, and its image, along the last axes of `kspace`, which are named by `names`."""
        for axis, name in enumerate(names, start=-len(names)):
            size = kspace.shape[axis]
            if name in self.kspace:
                kspace = np.roll(kspace, self.shift(name, size), axis)
            if name in self.image:
                with np.errstate(all="ignore"):
                    kspace = kspace * self.ramp(name, size).reshape(-1, *[1] * (-1 - axis))
        return kspace

    @property
    def warnings(self) -> list[str]:
        """The warning that tells the user of the shift, or nothing if k-space is centred already."""
        if not self.kspace:
            return []
        image = ", as is the image" if self.image else ""
        return [
            f"K-space has its origin in a corner, along its {' and '.join(self.kspace)}. It is shifted to "
            f"the centre{image}. --origin centre leaves it as it is."
        ]


class MiddleImage:
    """The k-space of an array's middle slice, echo, repetition and average, which stands for the whole array.

    Several checks look at it, so each plane is kept once it has been read.
    """

    def __init__(self, array: NamedArray) -> None:
        self.array = array
        # The index of the middle along each axis that is neither coils nor k-space.
        self.places = {name: size // 2 for name, size in array.axes if name not in ("coils", *SPATIAL_AXES)}
        self._planes: dict[int, Complex] = {}

    def plane(self, partition: int) -> Complex:
        """Read the k-space (coils, rows, cols) of one partition. A 2D scan has only partition 0."""
        if partition not in self._planes:
            places = {"partitions": partition, **self.places}
            self._planes[partition] = self.array.read_complex("coils", "rows", "cols", **places)
        return self._planes[partition]


def find_origin(middle: MiddleImage, given: str | None, settled: tuple[str, ...] = ()) -> Origin:
    """Find the axes along which k-space has its origin in a corner, and whether the image has it there too.

    `given` is --origin. With "centre" no axis has, with "corner" all have, and with None it is those whose
    energy peaks at their ends. The axes named in `settled` are known to be in their natural order.
    """
    if given == "centre":
        return Origin()
    array = middle.array
    first, depth = middle.plane(0), array.size("partitions")
    planes = first[None] if depth == 1 else np.stack([first, middle.plane(depth // 2)])
    energy = relative_energy(planes).sum(axis=1)
    at_corner = {
        "rows": classify_peak(energy.sum(axis=(0, 2))) is Peak.CORNER,
        "cols": classify_peak(energy.sum(axis=(0, 1))) is Peak.CORNER,
        # Only the first and the middle partition have been read.
        "partitions": energy[0].sum() > 2 * energy[-1].sum(),
    }
    undecided = [name for name in SPATIAL_AXES if array.size(name) > 1 and name not in settled]
    shifted = tuple(name for name in undecided if given or at_corner[name])
    if not shifted or not np.isfinite(planes).all():
        return Origin(shifted)
    # A plain fft2 takes the image's origin to be in the corner too. Centring k-space alone then leaves the
    # object split across the image's edges, which are brighter than its middle.
    kspace = Origin(shifted).centred(planes / (np.abs(planes).max() or 1), "rows", "cols")
    image = relative_energy(to_image(kspace)).sum(axis=(0, 1))
    profiles = [image.sum(axis=1 - axis) for axis in (0, 1) if SPATIAL_AXES[axis] in shifted]
    is_split = sum(profile[0] for profile in profiles) > sum(
        profile[len(profile) // 2] for profile in profiles
    )
    return Origin(shifted, shifted if is_split else ())
