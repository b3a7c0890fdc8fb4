"""Bring k-space whose origin lies in a corner, or whose image does, to the centred convention."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.fourier import positions, to_image
from mrrecon.readers.arrays.axis_evidence import Course, course_of, energy_of
from mrrecon.readers.containers.named_axes import Arranged

SPACE = ("rows", "cols", "partitions")


@dataclass(frozen=True)
class Origin:
    # The axes along which k-space starts at its origin, and those along which the image does.
    kspace: tuple[str, ...] = ()
    image: tuple[str, ...] = ()

    def shift(self, name: str, size: int) -> int:
        return size // 2 if name in self.kspace else 0

    def ramp(self, name: str, size: int) -> Complex:
        """Along centred k-space. It moves the image by half its field of view."""
        turns = positions(size) * (size // 2) if name in self.image else np.zeros(size)
        return np.exp(2j * np.pi * turns).astype(np.complex64)

    def centred(self, kspace: Complex, *names: str) -> Complex:
        """`names` are those of the last axes."""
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
        if not self.kspace:
            return []
        image = ", as is the image" if self.image else ""
        return [
            f"K-space has its origin in a corner, along its {' and '.join(self.kspace)}. It is shifted to "
            f"the centre{image}. --origin centre leaves it as it is."
        ]


class MiddleImage:
    """The middle slice, echo and repetition of an array, by which it is judged. No plane is read twice."""

    def __init__(self, array: Arranged) -> None:
        self.array = array
        self.places = {name: size // 2 for name, size in array.axes if name not in ("coils", *SPACE)}
        self._planes: dict[int, Complex] = {}

    def plane(self, partition: int) -> Complex:
        """Read (coils, rows, cols) at one partition."""
        if partition not in self._planes:
            places = {"partitions": partition, **self.places}
            self._planes[partition] = self.array.read_complex("coils", "rows", "cols", **places)
        return self._planes[partition]


def find_origin(middle: MiddleImage, given: str | None, settled: tuple[str, ...] = ()) -> Origin:
    """Find the axes whose origin is in a corner, apart from the `settled` ones. `given` is --origin."""
    if given == "centre":
        return Origin()
    array = middle.array
    planes = np.stack([middle.plane(partition) for partition in sorted({0, array.size("partitions") // 2})])
    energy = energy_of(planes)
    at_corner = {
        "rows": course_of(energy.sum(axis=(0, 1, 3))) is Course.CORNER,
        "cols": course_of(energy.sum(axis=(0, 1, 2))) is Course.CORNER,
        "partitions": energy[0].sum() > 2 * energy[-1].sum(),
    }
    open_axes = [name for name in SPACE if array.size(name) > 1 and name not in settled]
    shifted = tuple(name for name in open_axes if given or at_corner[name])
    if not shifted or not np.isfinite(planes).all():
        return Origin(shifted)
    # A plain fft2 also takes the image's origin to be in the corner, which leaves the object on the seams.
    kspace = Origin(shifted).centred(planes / (np.abs(planes).max() or 1), "rows", "cols")
    image = energy_of(to_image(kspace)).sum(axis=(0, 1))
    profiles = [image.sum(axis=1 - axis) for axis in (0, 1) if SPACE[axis] in shifted]
    on_seams = sum(profile[0] for profile in profiles) > sum(
        profile[len(profile) // 2] for profile in profiles
    )
    return Origin(shifted, shifted if on_seams else ())
