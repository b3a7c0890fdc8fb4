"""Undersampled cases from fully sampled scans, with faint lesions that may be planted in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
from scipy import ndimage

from benchmarks.scans import full_slice, image_of, with_noise
from mrrecon.arrays import Complex, Image, Mask, Real
from mrrecon.evaluation.sampling import central_lines, random_lines, random_points, regular_lines
from mrrecon.evaluation.trajectories import fourier_sum, radial, spiral
from mrrecon.fourier import resize, to_image, to_kspace
from mrrecon.scan import Trajectory

# The width of the fully sampled centre, in lines or points.
CENTRE = 16
# σ of one complex sample, as a share of the image's 99th percentile.
ADDED_NOISE = 0.03
# The lesions are this many discs of this radius in pixels, brighter and darker in turn by this share.
LESIONS, RADIUS, CONTRAST = 12, 2.5, 0.15

SCANS = click.argument("scans", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))


@dataclass(frozen=True)
class Case:
    """One slice to reconstruct, with the fully sampled k-space that gives its reference image."""

    # The names of the scan and of its sampling, for the tables.
    scan: str
    kind: str
    # The scan's Cartesian k-space (coils, rows, cols), with no noise added.
    full: Complex
    # The acquired samples. It broadcasts against `measured`.
    mask: Mask
    # `full` with any added noise, before the mask. With a trajectory it is (coils, shots, samples).
    measured: Complex
    # The trajectory, or None for a Cartesian case.
    shots: Trajectory | None = None

    @property
    def kspace(self) -> Complex:
        """What a method is given: the measured samples, and zeros where the mask leaves them out."""
        return self.measured * self.mask

    @property
    def truth(self) -> Real:
        """The reference image (rows, cols): the root sum of squares of the fully sampled scan."""
        return image_of(self.full)

    def with_lesions(self) -> "Case":
        """Copy a Cartesian case, with faint lesions planted in it and the same noise and mask."""
        change = to_kspace((to_image(self.full) * _lesions(self.truth)).astype(np.complex64))
        return Case(self.scan, self.kind, self.full + change, self.mask, self.measured + change)

    def contrast_kept(self, image: Real, image_with_lesions: Real) -> float:
        """Give the share of the lesions' signal that a method keeps, from its images without and with them.

        The difference of the two images is brought to the truth's scale, and projected onto the planted
        signal. 1 means that all of it shows.
        """
        planted, truth = self.truth * _lesions(self.truth), self.truth
        scale = np.sum(truth * truth) / np.sum(image * truth)
        return float(scale * np.sum((image_with_lesions - image) * planted) / np.sum(planted**2))


def scans_in(paths: Sequence[Path]) -> list[Path]:
    """List the scans, with each folder replaced by the .h5 files in it."""
    return [scan for path in paths for scan in (sorted(path.glob("*.h5")) if path.is_dir() else [path])]


def case_of(path: Path, kind: str, mask: Mask, noise: float = 0) -> Case:
    """Make a Cartesian case of a scan's middle slice. `noise` is σ over the image's 99th percentile."""
    full = full_slice(path)
    return Case(path.stem, kind, full, mask, _noisy(full, noise, full))


def off_grid_cases(path: Path) -> Iterator[Case]:
    """Yield a scan's radial and spiral cases, each at three levels of noise.

    Its coil images are padded to a square, and sampled along a quarter of the spokes that Nyquist needs, or a
    third of a spiral's interleaves.
    """
    full = full_slice(path)
    size = max(full.shape[1:])
    coils = resize(to_image(full), (size, size))
    padded = to_kspace(coils)
    for kind, points in (
        ("radial", radial(round(np.pi * size / 8), 2 * size)),
        ("spiral", spiral(48, size)[::3]),
    ):
        clean, shots = fourier_sum(coils, points) / size, Trajectory(points, (size, size))
        every = np.ones(points.shape[:2], bool)
        for noise in (0, ADDED_NOISE, 5 * ADDED_NOISE):
            measured = _noisy(clean, noise, full)
            yield Case(path.stem, f"{kind}, {noise:.0%} noise", padded, every, measured, shots)


def cases(path: Path) -> Iterator[Case]:
    """Yield a scan's Cartesian cases: random lines and points, regular lines, and partial Fourier."""
    (coils, rows, lines), rng = full_slice(path).shape, np.random.default_rng(0)
    random = {
        "random lines, 3×": random_lines(lines, 3, CENTRE, rng),
        "random points, 5×": random_points((rows, lines), 5, CENTRE, rng),
    }
    for kind, mask in random.items():
        yield case_of(path, kind, mask)
        yield case_of(path, f"{kind}, noisy", mask, ADDED_NOISE)
    # One coil cannot unfold regular undersampling.
    for step in (2, 3, 4) if coils > 1 else ():
        yield case_of(path, f"regular, {step}×", central_lines(lines, CENTRE) | regular_lines(lines, step))
    yield case_of(path, "partial Fourier, 5/8", np.arange(lines) >= 3 * lines // 8)


def _noisy(samples: Complex, noise: float, full: Complex) -> Complex:
    """Add complex noise to `samples`, with σ at `noise` times the 99th percentile of the image of `full`."""
    sigma = noise * np.percentile(image_of(full), 99) / np.sqrt(2)
    return with_noise(samples, sigma, np.random.default_rng(1))


def _lesions(truth: Real) -> Image:
    """Draw the lesions as a relative change (rows, cols) of the image, at fixed places inside the object."""
    inside = ndimage.minimum_filter(truth, 7) > 0.2 * np.percentile(truth, 99)
    places, pixels = np.random.default_rng(2).choice(np.argwhere(inside), LESIONS), np.indices(truth.shape).T
    distances = (np.linalg.norm(pixels - place, axis=-1).T for place in places)
    return CONTRAST * np.sum(
        [(-1) ** n * (RADIUS + 0.5 - distance).clip(0, 1) for n, distance in enumerate(distances)], axis=0
    )
