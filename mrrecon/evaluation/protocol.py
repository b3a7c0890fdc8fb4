"""A simulated scan of the phantom, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, Shape
from mrrecon.evaluation.phantom import Points, head, sensitivities
from mrrecon.evaluation.sampling import central_lines, regular_lines
from mrrecon.evaluation.trajectories import fourier_sum, radial, spiral
from mrrecon.fourier import to_kspace

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Protocol:
    """Pairs are along (read, phase). Positions and directions are LPS."""

    matrix: Shape = (96, 80)
    fov_mm: tuple[float, float] = (216, 180)
    # Of the encoded field of view over the image's.
    oversampling: tuple[float, float] = (2, 1)
    centre_mm: Vector = (0, 0, 0)
    read_direction: Vector = (0, 1, 0)
    phase_direction: Vector = (-1, 0, 0)
    left_handed: bool = False
    slices: int = 1
    thickness_mm: float = 5
    spacing_mm: float = 6
    # The slices are those of one 3D slab, which is encoded this much thicker. Zero is for 2D slices.
    slab_oversampling: float = 0
    # "cartesian", "radial" or "spiral". In a slab, the last two are stacked.
    trajectory: str = "cartesian"
    shots: int = 0
    # (shots, samples, 2), for a trajectory that is "other".
    given_points: Real | None = None
    echoes_ms: tuple[float, ...] = (0,)
    repetitions: int = 1
    coils: int = 6
    acceleration: int = 1
    partition_acceleration: int = 1
    # In a slab, as many partitions.
    calibration_lines: int = 0
    # σ of one complex sample. The brightest tissue is near 1.
    noise: float = 0.0
    # Between the noise of any two coils.
    correlation: float = 0.0
    # (lines, partitions), in place of the acceleration.
    mask: Mask | None = None
    # From points, a number of coils and an echo's index to the coils' images. None is the phantom.
    subject: Callable[[Points, int, int], Complex] | None = None

    @property
    def is_cartesian(self) -> bool:
        return self.trajectory == "cartesian"

    @property
    def encoded(self) -> Shape:
        return round(self.matrix[0] * self.oversampling[0]), round(self.matrix[1] * self.oversampling[1])

    @property
    def partitions(self) -> int:
        return round(self.slices * self.slab_oversampling) or 1

    @property
    def shot_points(self) -> Real:
        """(shots, samples, 2), in cycles per pixel."""
        if self.given_points is not None:
            return self.given_points
        if self.trajectory == "radial":
            return radial(self.shots, self.encoded[0])
        return spiral(self.shots, max(self.matrix))

    @property
    def voxel_mm(self) -> Points:
        return np.divide(self.fov_mm, self.matrix)

    @property
    def directions(self) -> Points:
        """Read, phase and slice, as rows."""
        read, phase = self.read_direction, self.phase_direction
        return np.array([read, phase, np.cross(read, phase) * (-1 if self.left_handed else 1)], float)

    def position(self, index: int) -> Points:
        middle = self.slices // 2 if self.slab_oversampling else (self.slices - 1) / 2
        return self.centre_mm + self.directions[2] * self.spacing_mm * (index - middle)

    def points(self, index: int) -> Points:
        """The centres of a slice's pixels on the encoded grid."""
        pixels = np.moveaxis(np.indices(self.encoded), 0, -1) - np.array(self.encoded) // 2
        return self.position(index) + (pixels * self.voxel_mm) @ self.directions[:2]

    def sampled(self, repetition: int = 0) -> tuple[Mask, Mask]:
        """(lines, partitions): for the image, and for calibration. Repetitions shift their lines."""
        sizes = (self.shots or self.encoded[1], self.partitions)
        central = np.outer(*(central_lines(size, min(self.calibration_lines, size)) for size in sizes))
        steps = (self.acceleration, self.partition_acceleration)
        regular = np.outer(*map(regular_lines, sizes, steps, (repetition, 0)))
        return regular if self.mask is None else self.mask, central

    def coil_images(self, index: int, echo: int = 0) -> Complex:
        points = self.points(index)
        if self.subject is not None:
            return self.subject(points, self.coils, echo)
        return sensitivities(points, self.coils) * head(points, self.echoes_ms[echo])

    def kspace(self, index: int, echo: int = 0) -> Complex:
        """(coils, read, phase) or (coils, samples, shots): every sample of a slice, without noise."""
        coils = self.coil_images(index, echo)
        if self.is_cartesian:
            return to_kspace(coils)
        return fourier_sum(coils, self.shot_points.swapaxes(0, 1)) / np.float32(np.sqrt(np.prod(self.matrix)))

    def slab_kspace(self, echo: int = 0) -> Complex:
        """The same for the whole slab, with the partitions on a last axis."""
        first = self.slices // 2 - self.partitions // 2
        slices = [self.kspace(first + step, echo) for step in range(self.partitions)]
        return to_kspace(np.stack(slices, axis=-1), axes=(-1,))

    def draw_noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Complex:
        """(coils, *shape)."""
        real, imaginary = rng.normal(0, self.noise / np.sqrt(2), (2, self.coils + 1, *shape))
        sources = real + 1j * imaginary
        mixed = np.sqrt(1 - self.correlation) * sources[1:] + np.sqrt(self.correlation) * sources[0]
        return mixed.astype(np.complex64)
