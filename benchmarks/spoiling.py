"""A seeded population of good scans, and the faults that spoil them, for `benchmarks.trust`.

A fault takes a good scan and random numbers. It gives a spoilt copy, or None if it does not apply to that
kind of scan.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.scans import full_slice, image_of, with_noise
from mrrecon.arrays import Complex, Image, Mask, Real, root_sum_of_squares, unit_norm
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.sampling import central_lines, random_lines, random_points, regular_lines
from mrrecon.evaluation.trajectories import fourier_sum, radial, spiral
from mrrecon.fourier import positions, resize, to_image, to_kspace

# σ of one complex sample, as a share of the image's 99th percentile.
NOISE_LEVELS = (0.002, 0.01, 0.03, 0.08, 0.2)
GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2
# The largest matrix of a non-Cartesian scan. Its samples are summed term by term, which is slow.
LARGEST_OFF_GRID = 128


@dataclass(frozen=True)
class Trial:
    """One slice as a plain HDF5 file would hold it, with its true image."""

    name: str
    # (coils, rows, cols), or (coils, shots, samples) with a trajectory. The mask has the last two axes.
    kspace: Complex
    mask: Mask
    # The coils' true images, (coils, rows, cols).
    coils: Complex
    # Whether the object extends beyond the field of view along the phase encoding, and wraps round.
    folds_over: bool
    # (shots, samples, 2), in cycles per pixel.
    trajectory: Real | None = None
    # (coils, rows, cols), as a user would give them. None lets mrrecon estimate them.
    maps: Complex | None = None

    @property
    def truth(self) -> Real:
        """The true image (rows, cols): the root sum of squares of the coils' images."""
        return root_sum_of_squares(self.coils)

    @property
    def frequencies(self) -> Image:
        """The (kx, ky) of each sample in cycles per pixel, with the mask's axes and then one of length 2."""
        if self.trajectory is not None:
            return self.trajectory
        return np.stack(np.meshgrid(*map(positions, self.mask.shape), indexing="ij"), axis=-1)

    def some_readouts(self, rng: Generator) -> Mask:
        """Choose the acquired lines or shots that a fault will hit, as a mask of their samples.

        They are every second to sixth, or 10% to 33% at random, or all from some time on.
        """
        along = 0 if self.trajectory is None else 1
        acquired = np.flatnonzero(self.mask.any(axis=along))
        step, count = rng.integers(2, 7), max(round(len(acquired) * rng.uniform(0.1, 0.33)), 1)
        chosen = (
            acquired[rng.integers(step) :: step],
            rng.choice(acquired, count, replace=False),
            acquired[round(len(acquired) * rng.uniform(0.3, 0.7)) :],
        )[rng.integers(3)]
        return self.mask & np.expand_dims(np.isin(range(self.mask.shape[1 - along]), chosen), along)


def good_scan(paths: Sequence[Path], rng: Generator) -> Trial:
    """Draw a subject, a way of sampling it, and a noise level. Without `paths` all are phantoms."""
    if paths and rng.random() < 0.6:
        path = paths[int(rng.integers(len(paths)))]
        name, full = path.stem, full_slice(path)
    else:
        size, count = int(rng.integers(64, 161)), int(rng.choice((1, 2, 4, 8, 12, 20)))
        protocol = Protocol((size, size * 5 // 6), oversampling=(1, 1), coils=count)
        name, full = f"phantom-{count}coil", protocol.kspace(0)
    noise = rng.choice(NOISE_LEVELS)
    sigma = noise * np.percentile(image_of(full), 99) / np.sqrt(2)
    image = image_of(full)
    folds_over = bool(image[:, [0, -1]].mean() > 0.5 * image.mean())
    if rng.random() < 0.2:
        kind, trial = _off_grid(full, folds_over, rng)
    else:
        kind, mask = _cartesian_mask(full.shape, rng)
        trial = Trial("", full, np.broadcast_to(mask, full.shape[1:]), to_image(full), folds_over)
    kspace = with_noise(trial.kspace, sigma, rng) * trial.mask
    return replace(trial, name=f"{name}, {kind}, {noise:.1%} noise", kspace=kspace)


def _cartesian_mask(shape: tuple[int, ...], rng: Generator) -> tuple[str, Mask]:
    """Draw a Cartesian sampling for k-space of `shape` (coils, rows, lines), and give its name and mask.

    The mask is (lines,), or (rows, lines) for random points.
    """
    coils, rows, lines = shape
    centre, factor = int(rng.choice((12, 16, 24))), int(rng.integers(2, 5))
    # Regular undersampling by more than the number of coils cannot be unfolded, and so is no good scan.
    kind = rng.choice(["full", "partial Fourier", "lines", "points", *["regular"] * 2 * (coils >= factor)])
    if kind == "regular":
        return f"regular {factor}×", central_lines(lines, centre) | regular_lines(lines, factor)
    if kind == "lines":
        return f"lines {factor}×", random_lines(lines, factor, min(centre, lines // 6), rng)
    if kind == "points":
        return f"points {2 * factor}×", random_points((rows, lines), 2 * factor, centre, rng)
    return kind, np.arange(lines) >= (lines // 4 if kind == "partial Fourier" else 0)


def _off_grid(full: Complex, folds_over: bool, rng: Generator) -> tuple[str, Trial]:
    """Resample k-space (coils, rows, cols) along spokes or a spiral, and give that sampling's name and scan.

    The coils' images are first padded to a square, and reduced to `LARGEST_OFF_GRID` pixels at most.
    """
    size = min(max(full.shape[1:]), LARGEST_OFF_GRID)
    square = resize(to_image(full), (max(full.shape[1:]),) * 2)
    coils = to_image(resize(to_kspace(square), (size, size))) * np.float32(size / square.shape[1])
    spokes = round(size * rng.uniform(0.3, 1.2))
    turned = np.outer(np.exp(1j * GOLDEN_ANGLE * np.arange(spokes)), positions(2 * size))
    kind, points = [
        (f"{spokes} spokes", radial(spokes, 2 * size)),
        (f"{spokes} golden spokes", np.stack([turned.real, turned.imag], axis=-1).astype(np.float32)),
        ("spiral", spiral(16, size)),
    ][rng.integers(3)]
    kspace = fourier_sum(coils, points) / size
    return kind, Trial("", kspace, np.ones(points.shape[:2], bool), coils, folds_over, points)


def spike(trial: Trial, rng: Generator) -> Trial:
    """Add one to three spikes, each with 5% to 50% of the data's norm."""
    kspace, places = trial.kspace.copy(), np.argwhere(trial.mask)
    for row, col in rng.choice(places, rng.integers(1, 4)):
        pattern = unit_norm(with_noise(np.zeros((len(kspace), 1), np.complex64), 1, rng))
        size = np.linalg.norm(trial.truth) * 0.05 * 10 ** rng.random()
        if trial.trajectory is None and trial.mask[:, col].all() and rng.random() < 0.5:
            # Removing the readout oversampling turns a spike between two samples into a sinc.
            between = np.exp(-2j * np.pi * (row + 0.5 - len(trial.mask) // 2) * positions(len(trial.mask)))
            kspace[:, :, col] += size * pattern * to_kspace(between.conj(), (0,)) / np.sqrt(len(between))
        else:
            kspace[:, row, col] += size * pattern[:, 0]
    return replace(trial, kspace=kspace)


def movement(trial: Trial, rng: Generator) -> Trial:
    """Shift the subject by 1% to 5% of the field of view during some readouts."""
    angle, distance = rng.uniform(0, 2 * np.pi), rng.uniform(0.01, 0.05) * max(trial.truth.shape)
    ramp = np.exp(-2j * np.pi * distance * trial.frequencies @ (np.cos(angle), np.sin(angle)))
    return _scaled(trial, np.where(trial.some_readouts(rng), ramp, 1))


def unstable_phase(trial: Trial, rng: Generator) -> Trial:
    """Turn the phase of some readouts by 0.3 to 1.5 radians, as a drifting field or an echo train can."""
    return _scaled(trial, np.where(trial.some_readouts(rng), np.exp(1j * rng.uniform(0.3, 1.5)), 1))


def loose_coil(trial: Trial, rng: Generator) -> Trial:
    """Silence one coil during some readouts."""
    gains = np.ones(trial.kspace.shape, np.float32)
    gains[rng.integers(len(gains)), trial.some_readouts(rng)] = 0
    return _scaled(trial, gains)


def overflow(trial: Trial, rng: Generator) -> Trial:
    """Clip the real and imaginary parts at 10% to 50% of their peak, as with too much receiver gain."""
    parts = np.ascontiguousarray(trial.kspace).view(np.float32)
    limit = np.float32(rng.uniform(0.1, 0.5) * np.abs(parts).max())
    return replace(trial, kspace=parts.clip(-limit, limit).view(np.complex64))


def reference_gain(trial: Trial, rng: Generator) -> Trial | None:
    """Make the calibration lines 2 to 20 times stronger or weaker, as if another scan had supplied them."""
    lines, middle = trial.mask[0], trial.mask.shape[1] // 2
    if trial.trajectory is not None or lines[middle:].all() or (trial.mask != lines).any():
        return None
    runs = ndimage.label(lines)[0]
    gain = (2 * 10 ** rng.random()) ** rng.choice((-1, 1))
    return _scaled(trial, np.where(runs == runs[middle], gain, 1))


def wrong_maps(trial: Trial, rng: Generator) -> Trial | None:
    """Give maps that are mirrored, conjugated, shifted, or in another order of the coils."""
    if len(trial.coils) == 1:
        return None
    maps = true_maps(trial)
    shifted = np.roll(maps, maps.shape[2] // 4, axis=2)
    wrong = (maps[:, ::-1], maps[:, :, ::-1], maps.conj(), shifted, np.roll(maps, 1, axis=0))
    return replace(trial, maps=wrong[rng.integers(len(wrong))])


def wrong_trajectory(trial: Trial, rng: Generator) -> Trial | None:
    """Give shots that are shuffled, that run backwards in part, or whose angles are off by some degrees."""
    if trial.trajectory is None:
        return None
    points = trial.trajectory @ (1, 1j)
    backwards = np.where(np.arange(len(points))[:, None] % 2, -points, points)
    turned = points * np.exp(1j * rng.normal(0, 0.1, (len(points), 1)))
    wrong = (rng.permutation(points), backwards, turned)[rng.integers(3)]
    return replace(trial, trajectory=np.stack([wrong.real, wrong.imag], axis=-1).astype(np.float32))


def true_maps(trial: Trial) -> Complex:
    """Make good coil maps (coils, rows, cols) from the coils' true images, as a user's own estimate would be.

    Each coil's image is weighted by the true image and smoothed, and their root sum of squares is made 1.
    """
    return unit_norm(ndimage.gaussian_filter(trial.coils * trial.truth, (0, 2, 2)))


def _scaled(trial: Trial, factors: Image) -> Trial:
    """Copy a scan, with its k-space multiplied by `factors`, which broadcast against it."""
    return replace(trial, kspace=(trial.kspace * factors).astype(np.complex64))


# By their names in the table that `benchmarks.trust` prints.
FAULTS: dict[str, Callable[[Trial, Generator], Trial | None]] = {
    "spikes": spike,
    "movement": movement,
    "unstable phase": unstable_phase,
    "a loose coil": loose_coil,
    "receiver overflow": overflow,
    "reference gain": reference_gain,
    "wrong maps": wrong_maps,
    "wrong trajectory": wrong_trajectory,
}
