"""Simulated series whose change is known, each with the figures that say how well an image keeps it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.scans import full_slice, image_of, signal_to_error, with_noise
from mrrecon.arrays import Complex, Image, Mask, Real
from mrrecon.fourier import resize, to_kspace

# The side of the pictures, the number of coils, and the number of central lines that every picture has.
SIZE, COILS, CENTRE = 128, 4, 12
# The discs that brighten: their radius in pixels, their number, and by how much.
RADIUS, DISCS, BRIGHTENING = 3, 6, 0.15
# Of the three tissues, from the darkest to the brightest, in ms.
T2_STARS, T1S = np.array([80.0, 45, 25]), np.array([1800.0, 1200, 700])


@dataclass(frozen=True)
class Subject:
    """A true series (pictures, rows, cols), and how to judge a reconstruction of it."""

    name: str
    truth: Image
    # Gives named figures for a complex series of the truth's shape.
    figures: Callable[[Image], dict[str, float]]

    def signal_to_error(self, series: Image) -> float:
        """Score the magnitudes in dB, with one scale for all pictures."""
        return signal_to_error(np.abs(series).reshape(-1, SIZE), np.abs(self.truth).reshape(-1, SIZE))


def anatomy_of(path: Path | None) -> Real:
    """Make a SIZE × SIZE magnitude image of intensity 1 from a fully sampled scan, or from the phantom."""
    image = image_of(resize(full_slice(path), (SIZE, SIZE)))
    return image / np.percentile(image, 99)


def acquire(truth: Image, acceleration: float, noise: float, seed: int) -> Complex:
    """Simulate k-space (pictures, coils, rows, cols), with other random lines in each picture.

    `noise` is the standard deviation of the real and of the imaginary part.
    """
    rng, line = np.random.default_rng(seed), np.linspace(-1, 1, SIZE)
    places = 1.4 * np.exp(2j * np.pi * (np.arange(COILS) + rng.random()) / COILS)
    fields = 1 / (line[:, None] + 1j * line - places[:, None, None] * (1 + 0.2j))
    kspace = with_noise(to_kspace(truth[:, None] * fields / np.linalg.norm(fields, axis=0)), noise, rng)
    density = 0.1 + (1 - np.abs(line)) ** 2
    outer = np.flatnonzero(np.abs(np.arange(SIZE) - SIZE // 2 + 0.5) > CENTRE / 2)
    for picture in kspace:
        kept = rng.choice(
            outer, round(SIZE / acceleration) - CENTRE, False, density[outer] / density[outer].sum()
        )
        picture[..., np.setdiff1d(outer, kept)] = 0
    return kspace


def subjects(anatomy: Real, seed: int) -> Iterator[Subject]:
    """Yield the series of the five tests of change."""
    rng = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(anatomy, 1)
    inside = smooth > 0.3
    tissue = np.digitize(smooth, np.quantile(smooth[inside], (1 / 3, 2 / 3)))
    places = rng.choice(np.argwhere(ndimage.minimum_filter(inside, 4 * RADIUS)), DISCS, replace=False)
    discs = np.any(
        [np.linalg.norm(np.indices(inside.shape).T - place, axis=-1).T <= RADIUS for place in places], 0
    )

    yield _flash(anatomy, discs)
    times = np.arange(1, 9) * 6.0
    yield _relaxation("T2*", anatomy, tissue, inside, T2_STARS, lambda t2: np.exp(-times / t2))
    delays = np.geomspace(100, 4000, 10)
    yield _relaxation("T1", anatomy, tissue, inside, T1S, lambda t1: 1 - 2 * np.exp(-delays / t1))
    yield _bolus(anatomy, discs)
    yield _echo_phases(anatomy, inside, rng)
    turned = [np.rot90(image, turns) for image in (anatomy, anatomy[::-1]) for turns in range(4)]
    unrelated = [np.roll(image, rng.integers(-10, 11, 2), (0, 1)) for image in turned]
    yield Subject("nothing in common", np.stack(unrelated), lambda _: {})
    for pixels in (1, 4):
        moved = [
            ndimage.shift(ndimage.rotate(anatomy, 1.5 * turn, reshape=False), shift)
            for turn, *shift in rng.uniform(-pixels, pixels, (8, 3))
        ]
        yield Subject(f"moves by up to {pixels} px", np.abs(np.stack(moved)), lambda _: {})


def _flash(anatomy: Real, discs: Mask) -> Subject:
    """Brighten the discs in frame 5 of 12. The figures are shares of that change, in it and in frame 6."""
    truth = np.stack([anatomy] * 12)
    truth[5, discs] *= 1 + BRIGHTENING

    def figures(series: Image) -> dict[str, float]:
        course = np.abs(series[:, discs]).mean(axis=1)
        change = (course - np.delete(course, (5, 6)).mean()) / (BRIGHTENING * anatomy[discs].mean())
        return {"kept %": 100 * change[5], "leaked %": 100 * change[6]}

    return Subject("discs in one frame", truth, figures)


def _relaxation(
    name: str, anatomy: Real, tissue: Image, inside: Mask, constants: Image, signal: Callable[[Image], Image]
) -> Subject:
    """Give each tissue a time constant. The figures are the errors of a fit to each pixel's magnitudes.

    `signal` takes constants (..., 1) to their curves (..., pictures). The bias is that of a tissue's median,
    away from its borders, and the largest of the three. The error is the mean over all pixels.
    """
    truth = anatomy * np.moveaxis(signal(constants[tissue][..., None]), -1, 0)
    candidates = np.geomspace(constants.min() / 3, constants.max() * 3, 1000)
    curves = np.abs(signal(candidates[:, None]))
    curves /= np.linalg.norm(curves, axis=1, keepdims=True)
    cores = [ndimage.binary_erosion(inside & (tissue == number))[inside] for number in range(len(constants))]

    def figures(series: Image) -> dict[str, float]:
        errors = (
            candidates[(curves @ np.abs(series[:, inside])).argmax(axis=0)] / constants[tissue[inside]] - 1
        )
        bias = max((np.median(errors[core]) for core in cores if core.any()), key=abs)
        return {"bias %": 100 * bias, "error %": 100 * np.abs(errors).mean()}

    return Subject(name, truth, figures)


def _bolus(anatomy: Real, discs: Mask) -> Subject:
    """Pass a bolus through the discs in 20 frames, and more slowly through the rest of the object.

    The figure is the error of the discs' enhancement at its peak.
    """
    frames = np.arange(20)[:, None, None]

    def gamma_variate(arrival: int, rise: int) -> Image:
        time = (frames - arrival).clip(min=0) / rise
        return time**3 * np.exp(3 * (1 - time))

    truth = anatomy * (1 + np.where(discs, 1.5 * gamma_variate(4, 3), 0.2 * gamma_variate(6, 7)))

    def peak(series: Image) -> float:
        course = np.abs(series[:, discs]).mean(axis=1)
        return float(course.max() - course[:4].mean())

    return Subject("bolus", truth, lambda series: {"peak error %": 100 * (peak(series) / peak(truth) - 1)})


def _echo_phases(anatomy: Real, inside: Mask, rng: np.random.Generator) -> Subject:
    """Let six echoes dephase in a field with a fine part. The figure is the rms error from echo to echo."""
    fields = [ndimage.gaussian_filter(rng.standard_normal(anatomy.shape), width) for width in (20, 3)]
    step = 0.4 * fields[0] / fields[0].std() + 0.05 * fields[1] / fields[1].std()
    truth = anatomy * np.exp(np.arange(1, 7)[:, None, None] * (1j * step - 0.1))

    def figures(series: Image) -> dict[str, float]:
        errors = np.angle(series[1:] * series[:-1].conj() * np.exp(-1j * step))[:, inside]
        return {"phase error °": float(np.degrees(np.sqrt(np.mean(errors**2))))}

    return Subject("echo phases", truth, figures)
