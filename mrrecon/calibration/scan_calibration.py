"""What holds for a whole scan. It is measured on a few slices, whichever ones are to be reconstructed."""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, root_sum_of_squares
from mrrecon.calibration.centre import central_samples
from mrrecon.calibration.compression import compression
from mrrecon.calibration.detail import detail_of
from mrrecon.calibration.image_levels import intensity_of
from mrrecon.calibration.mixing import CoilMix
from mrrecon.calibration.noise import (
    is_resampled,
    noise_level_of,
    resampled_noise_level,
    whitening,
)
from mrrecon.calibration.noise_scan import contradicting_level, contradiction_text
from mrrecon.calibration.uncertainty import SampleLevels, Uncertainty
from mrrecon.errors import InputError
from mrrecon.operators.acquisition import operator_of, shares_of
from mrrecon.scan import Scan, Slice

MEASURED_SLICES = 5
OUTER = "outer k-space"
WIDEST_RANGE = 1e36
# Even noise-free data leave errors to remove, as shares of the intensity: imperfect maps and
# rounding always, and aliasing in proportion to the samples that are missing.
LEAST_ERROR = 0.001
ALIASING = 0.01
# Aliasing sets where edges begin, but is no reason to distrust the samples, so it adds less to λ.
ALIASING_AS_NOISE = 0.003


@dataclass(frozen=True)
class ScanCalibration:
    """`intensity` and `noise` are in the units of the stored data."""

    # The 99th percentile of the zero-filled image.
    intensity: float
    # σ of one complex k-space sample.
    noise: float
    noise_source: str
    # The anatomy's fine detail, as a share of the intensity.
    detail: float
    # The share of the grid's k-space that the samples cover.
    sampled: float
    # Samples that crowd into one cell of the grid lower its noise to this share, if each has its own.
    averaging: float
    whitening: CoilMix
    # The data and the user's maps go to the solver untouched.
    as_stored: bool
    # The root sum of squares of the maps that the solver sees.
    gain: float
    # (coils,): the virtual coil whose phase is reported, the same for every slice and echo.
    phase_reference: Complex
    # The volume and the index of one slice that has signal.
    typical: tuple[int, int]
    # The cells of its grid that hold a sample.
    pattern: Mask
    warnings: tuple[str, ...]
    guesses: tuple[str, ...] = ()

    def noise_record(self) -> dict[str, object]:
        return {"sigma": self.noise, "source": self.noise_source}

    @property
    def sample_error(self) -> float:
        """σ of one sample, or the error that the weights allow even in a scan without noise."""
        return max(self.noise, self._least_error(ALIASING_AS_NOISE))

    def _least_error(self, aliasing: float) -> float:
        return self.intensity * (LEAST_ERROR + aliasing * (1 - self.sampled))

    def uncertainty(self, scale: float) -> Uncertainty:
        def at_least(aliasing: float) -> float:
            return max(self.noise * self.averaging, self._least_error(aliasing)) / scale / self.gain

        noise, intensity = at_least(ALIASING_AS_NOISE), self.intensity / scale / self.gain
        pull = sqrt(self.sampled) * self.gain**2 * noise
        samples = SampleLevels(noise, self.detail * intensity, self.gain, self.sampled)
        return Uncertainty(at_least(ALIASING), pull, intensity, samples=samples)


def calibrate_scan(scan: Scan, unscaled: bool) -> ScanCalibration:
    chosen = _some_slices(scan)
    slices = list(chosen.values())
    # Squares of the stored values may not fit single precision.
    peak = float(np.max([np.abs(one.kspace).max() for one in slices]))
    if not 1 / WIDEST_RANGE < peak < WIDEST_RANGE:
        raise InputError(
            f"the samples of {scan.path} are too {'small' if peak < 1 else 'large'} for single precision.\n"
            "If the file is not damaged, scale them to nearer 1."
        )
    slices = [replace(one, kspace=one.kspace / np.float32(peak)) for one in slices]
    maps = [
        root_sum_of_squares(one.maps.reshape(-1, *one.grid))
        for one in slices
        if unscaled and one.maps is not None
    ]
    centre = np.hstack([central_samples(one) for one in slices])
    reference = compression(centre, 0).forward[0]

    mix, measured = CoilMix.identity(scan.coils), None
    warnings = _placement_warnings(slices) if scan.cartesian else []
    if scan.noise is not None and scan.noise.any():
        white, measured = whitening(scan.noise)
        if not maps:
            mix, slices = white, [replace(one, kspace=white.apply(one.kspace)) for one in slices]
    elif scan.noise is not None:
        warnings.append("The noise scan is all zeros, and is not used.")

    images = np.stack([_rough_image(one) for one in slices])
    shares = [shares_of(one).astype(float) for one in slices]
    covered = sum(float(one.sum()) for one in shares)
    intensity = intensity_of(images)
    source, guesses = OUTER if measured is None else "noise scan", []
    if measured and "noise-level" not in scan.uncorrected:
        level = contradicting_level(measured / peak, slices, LEAST_ERROR * intensity)
        if level is not None:
            source, guesses, measured = OUTER, [contradiction_text(measured, level * peak)], level * peak
    resampled = measured is None and all(map(is_resampled, slices))
    level_of = resampled_noise_level if resampled else noise_level_of
    noise = measured or peak * float(np.median([level_of(one) for one in slices]))
    return ScanCalibration(
        intensity=peak * intensity,
        noise=noise,
        noise_source=source,
        detail=detail_of(slices, images, intensity, noise / peak),
        sampled=min(covered / images.size, 1.0),
        averaging=1.0 if resampled else sqrt(sum(float((one**2).sum()) for one in shares) / (covered or 1)),
        whitening=mix,
        as_stored=bool(maps),
        gain=float(np.median([np.median(norm[norm > 0]) for norm in maps])) if maps else 1.0,
        phase_reference=reference * np.exp(-1j * np.angle(reference[np.abs(reference).argmax()])),
        typical=list(chosen)[len(chosen) // 2],
        pattern=_pattern(slices[len(slices) // 2]),
        warnings=tuple(warnings),
        guesses=tuple(guesses),
    )


def _pattern(data: Slice) -> Mask:
    if data.trajectory is None:
        return data.mask
    pattern = np.zeros(data.grid, bool)
    rows, cols = (
        np.rint(data.trajectory.points[data.mask] * data.grid).astype(int) + np.array(data.grid) // 2
    ).T
    pattern[rows % data.grid[0], cols % data.grid[1]] = True
    return pattern


def _rough_image(data: Slice) -> Real:
    return root_sum_of_squares(operator_of(replace(data, maps=None)).coil_images(data.kspace))


def _some_slices(scan: Scan) -> dict[tuple[int, int], Slice]:
    """One slice with signal from each of a few equal parts of the scan."""
    slices: dict[tuple[int, int], Slice] = {}
    faults: list[InputError] = []
    for part in np.array_split(np.arange(len(scan.volumes) * scan.slices), MEASURED_SLICES):
        for unit in np.roll(part, -(len(part) // 2)).tolist():
            try:
                found = scan.read(*divmod(unit, scan.slices))
            except InputError as fault:
                # It stops the run in its turn, unless --slices leaves it out.
                faults.append(fault)
                break
            if found.kspace.any():
                slices[divmod(unit, scan.slices)] = found
                break
    if not slices:
        empty = InputError(
            f"every sample of {scan.path} is zero or masked out. Check the export and the mask."
        )
        raise faults[0] if faults else empty
    return slices


def _placement_warnings(slices: list[Slice]) -> list[str]:
    strength = np.sum([root_sum_of_squares(one.kspace) for one in slices], axis=0)
    rows, cols = strength.shape
    row, col = divmod(int(strength.argmax()), cols)
    if abs(row - rows // 2) <= rows / 4 and abs(col - cols // 2) <= cols / 4:
        return []
    return [
        f"K-space peaks at ({row}, {col}), far from its centre ({rows // 2}, {cols // 2}), so the image "
        "may be wrong. Check its axes and its centre line, and that the mask keeps the centre."
    ]
