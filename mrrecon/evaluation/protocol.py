"""The parameters of a simulated scan, and the geometry, sampling and k-space that follow from them."""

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
class Sampling:
    """The readouts that a scan acquires. Both masks are (lines or shots, partitions), and may overlap."""

    imaging: Mask
    # The fully sampled centre, from which coil maps are estimated.
    calibration: Mask

    @property
    def acquired(self) -> Mask:
        """The readouts that are acquired for either purpose."""
        return self.imaging | self.calibration


@dataclass(frozen=True)
class Protocol:
    """What is set at the scanner for a simulated scan: 2D slices or a 3D slab, Cartesian or not.

    Pairs are along (read, phase). Positions and directions are in the patient's LPS coordinates: x runs to
    the left, y to posterior and z to superior, in mm from the isocentre.
    """

    # The image's size and field of view, without oversampling.
    matrix: Shape = (96, 80)
    fov_mm: tuple[float, float] = (216, 180)
    # The encoded field of view over the image's.
    oversampling: tuple[float, float] = (2, 1)
    centre_mm: Vector = (0, 0, 0)
    read_direction: Vector = (0, 1, 0)
    phase_direction: Vector = (-1, 0, 0)
    # The slice direction is read × phase, or its opposite if this is set.
    left_handed: bool = False
    slices: int = 1
    thickness_mm: float = 5
    # From the centre of one slice to that of the next.
    spacing_mm: float = 6
    # Zero for 2D slices. Otherwise the slices are those of one 3D slab, with this many partitions per slice.
    slab_oversampling: float = 0
    # "cartesian", "radial", "spiral" or "other". In a slab, each partition has the same trajectory.
    trajectory: str = "cartesian"
    # The number of spokes or interleaves before acceleration. Zero for a Cartesian scan.
    shots: int = 0
    # (shots, samples, 2) in cycles per pixel, for a trajectory that is "other".
    given_points: Real | None = None
    # An echo time for each contrast.
    echoes_ms: tuple[float, ...] = (0,)
    repetitions: int = 1
    # The cardiac phases of a cine, evenly spread over one heartbeat.
    frames: int = 1
    coils: int = 6
    # One line or shot in this many is acquired, and likewise one partition.
    acceleration: int = 1
    partition_acceleration: int = 1
    # The central lines that are acquired on top of those. In a slab, they span as many partitions.
    calibration_lines: int = 0
    # σ of one complex sample. The brightest tissue is near 1.
    noise: float = 0.0
    # The correlation coefficient between the noise of any two coils.
    correlation: float = 0.0
    # The (lines, partitions) to acquire, in place of the two accelerations.
    mask: Mask | None = None
    # What is scanned, or None for the phantom. It takes points (..., 3), a number of coils and an echo's
    # index, and gives the coils' images (coils, ...).
    subject: Callable[[Points, int, int], Complex] | None = None

    @property
    def is_cartesian(self) -> bool:
        return self.trajectory == "cartesian"

    @property
    def encoded(self) -> Shape:
        """The size (read, phase) of the encoded grid: the matrix with its oversampling."""
        return round(self.matrix[0] * self.oversampling[0]), round(self.matrix[1] * self.oversampling[1])

    @property
    def partitions(self) -> int:
        """The number of phase-encoding steps through a slab, or 1 for 2D slices."""
        return round(self.slices * self.slab_oversampling) or 1

    @property
    def shot_points(self) -> Real:
        """The k-space positions (shots, samples, 2) of a non-Cartesian scan, in cycles per pixel."""
        if self.given_points is not None:
            return self.given_points
        if self.trajectory == "radial":
            return radial(self.shots, self.encoded[0])
        return spiral(self.shots, max(self.matrix))

    @property
    def voxel_mm(self) -> Points:
        """The size of a pixel along (read, phase)."""
        return np.divide(self.fov_mm, self.matrix)

    @property
    def directions(self) -> Points:
        """The unit vectors of the read, phase and slice directions, as the rows of a 3×3 matrix."""
        read, phase = self.read_direction, self.phase_direction
        return np.array([read, phase, np.cross(read, phase) * (-1 if self.left_handed else 1)], float)

    def position(self, index: int) -> Points:
        """Give the centre of slice `index`, in LPS millimetres.

        2D slices lie symmetrically about `centre_mm`. A slab has slice n // 2 there, as the FFT's origin.
        """
        middle = self.slices // 2 if self.slab_oversampling else (self.slices - 1) / 2
        return self.centre_mm + self.directions[2] * self.spacing_mm * (index - middle)

    def points(self, index: int) -> Points:
        """Give the centres of a slice's pixels on the encoded grid, as (read, phase, 3) in LPS mm."""
        pixels = np.moveaxis(np.indices(self.encoded), 0, -1) - np.array(self.encoded) // 2
        return self.position(index) + (pixels * self.voxel_mm) @ self.directions[:2]

    def sampling(self, shift: int = 0) -> Sampling:
        """Choose the readouts of one image, with the regular lines or shots moved on by `shift`.

        Each repetition, and each frame of a cine, moves them on by one.
        """
        sizes = (self.shots or self.encoded[1], self.partitions)
        central = np.outer(*(central_lines(size, min(self.calibration_lines, size)) for size in sizes))
        steps = (self.acceleration, self.partition_acceleration)
        regular = np.outer(*map(regular_lines, sizes, steps, (shift, 0)))
        return Sampling(imaging=regular if self.mask is None else self.mask, calibration=central)

    def coil_images(self, index: int, echo: int = 0, frame: int = 0) -> Complex:
        """Give the coils' images of one slice, echo and frame: (coils, read, phase) on the encoded grid."""
        points = self.points(index)
        if self.subject is not None:
            return self.subject(points, self.coils, echo)
        return sensitivities(points, self.coils) * head(points, self.echoes_ms[echo], frame / self.frames)

    def kspace(self, index: int, echo: int = 0, frame: int = 0) -> Complex:
        """Compute every sample of slice `index` at one echo and frame, without noise.

        Returns (coils, read, phase) by the centred orthonormal FFT, or (coils, samples, shots) along a
        trajectory, where the Fourier sum is divided by √(pixels of the matrix).
        """
        coils = self.coil_images(index, echo, frame)
        if self.is_cartesian:
            return to_kspace(coils)
        return fourier_sum(coils, self.shot_points.swapaxes(0, 1)) / np.float32(np.sqrt(np.prod(self.matrix)))

    def slab_kspace(self, echo: int = 0, frame: int = 0) -> Complex:
        """Compute every sample of a 3D slab without noise: the axes of `kspace`, and then the partitions."""
        first = self.slices // 2 - self.partitions // 2
        slices = [self.kspace(first + step, echo, frame) for step in range(self.partitions)]
        return to_kspace(np.stack(slices, axis=-1), axes=(-1,))

    def draw_noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Complex:
        """Draw complex Gaussian noise (coils, *shape), with the protocol's σ and correlation ρ.

        Each coil gets √(1 − ρ) times a noise source of its own, plus √ρ times one that all coils share.
        """
        real, imaginary = rng.normal(0, self.noise / np.sqrt(2), (2, self.coils + 1, *shape))
        sources = real + 1j * imaginary
        mixed = np.sqrt(1 - self.correlation) * sources[1:] + np.sqrt(self.correlation) * sources[0]
        return mixed.astype(np.complex64)
