"""Measure what holds for a whole scan: its intensity, its noise, and the share of k-space that was sampled.

They are measured on a few slices spread over the scan, whichever slices are to be reconstructed. So every
slice has the same scale and the same λ, and a part of a scan gives the same images as the whole.
"""

from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask, Real, divided, has_signal, power_of, root_sum_of_squares
from mrrecon.calibration.coils.calibration_region import central_samples
from mrrecon.calibration.coils.compression import compression
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.detail import detail_of
from mrrecon.calibration.image_levels import intensity_of
from mrrecon.calibration.noise.level import (
    is_resampled,
    is_white_at_rim,
    noise_level_of,
    resampled_noise_level,
)
from mrrecon.calibration.noise.noise_scan import contradicting_level, contradiction_text
from mrrecon.calibration.noise.whitening import whitening
from mrrecon.calibration.uncertainty import SampleLevels, Uncertainty
from mrrecon.cores import parallel_list
from mrrecon.errors import InputError
from mrrecon.fourier import SampledTransform
from mrrecon.operators.acquisition import operator_of, sample_areas_of
from mrrecon.scan import Scan, Slice

# The number of slices that are measured. A median over five ignores one or two odd ones.
MEASURED_SLICES = 5
# The sidecar's name for a noise level that was read from the data themselves.
OUTER_KSPACE = "outer k-space"
# The largest sample must lie between this and its reciprocal. Single precision ends near 1e38.
LARGEST_PEAK = 1e36
# The errors that even noise-free data leave, as shares of the intensity. `ScanCalibration.uncertainty`
# has the formula. They were chosen on the scans of benchmarks/quality.py, and benchmarks/automatic.py
# measures how far the λ that follows is from the best.
LEAST_ERROR = 0.001
ALIASING = 0.01
ALIASING_AS_NOISE = 0.003


@dataclass(frozen=True)
class ScanCalibration:
    """The measurements that all slices of a scan share. `intensity` and `noise` are in the file's units."""

    # The 99th percentile of the zero-filled image.
    intensity: float
    # σ of one complex k-space sample.
    noise: float
    # Where σ comes from, in the sidecar's words: "noise scan", "outer k-space" or "misfit of the coils".
    noise_source: str
    # The anatomy's fine detail, as a share of the intensity. `detail_of` defines it.
    detail: float
    # The share of the grid's k-space that the samples cover, from 0 to 1.
    sampled: float
    # The factor by which samples that crowd into one cell of the grid lower its noise: √(Σs² / Σs), where s
    # is the share of a cell that each sample covers. It is 1 on a grid, and where samples share their noise.
    averaging: float
    # The mix that makes the coils' noise independent. The identity without a noise scan, or if `as_stored`.
    whitening: CoilMix
    # True with `scale: 1` and the user's maps. The solver then gets the data and the maps as in the file.
    as_stored: bool
    # The median root sum of squares of the maps that the solver sees. It is 1 unless `as_stored`.
    gain: float
    # (coils,): the weights of the virtual coil whose phase is reported, the same for every slice and echo.
    phase_reference: Complex
    # The volume and the index of the middle one of the measured slices, which has signal.
    typical_slice: tuple[int, int]
    # (rows, cols): the cells of that slice's grid that hold a sample.
    pattern: Mask
    # Sentences for the sidecar: reasons to doubt the image, and corrections that were made.
    warnings: tuple[str, ...]
    guesses: tuple[str, ...] = ()
    # Whether σ was read from outer k-space, and the typical slice shows nothing but noise there.
    rim_is_noise: bool = False

    def noise_record(self) -> dict[str, object]:
        """Give the sidecar's `noise` entry."""
        return {"sigma": self.noise, "source": self.noise_source}

    @property
    def sample_error(self) -> float:
        """The misfit that a good image may leave in one sample, in the file's units.

        It is σ, but no less than the error that the automatic weights assume in a scan without noise.
        """
        return max(self.noise, self._least_error(ALIASING_AS_NOISE))

    def _least_error(self, aliasing: float) -> float:
        """Give the error that a scan has without any noise, in the file's units. See `uncertainty`."""
        return self.intensity * (LEAST_ERROR + aliasing * (1 - self.sampled))

    def uncertainty(self, scale: float) -> Uncertainty:
        """Give the measurements that the automatic weights are made from, for data divided by `scale`.

        With σ = `noise`, I = `intensity`, f = `sampled`, a = `averaging` and g = `gain`:

            error             = max(a·σ, I·(LEAST_ERROR + ALIASING·(1 − f))) / (scale·g)
            samples.noise     = max(a·σ, I·(LEAST_ERROR + ALIASING_AS_NOISE·(1 − f))) / (scale·g)
            noise_std         = √f · g² · samples.noise
            intensity         = I / (scale·g)
            samples.detail    = `detail` · I / (scale·g)

        Dividing by scale·g turns the file's units into those of the image that is solved for.
        LEAST_ERROR stands for imperfect maps and rounding, which even full, noise-free data have.
        ALIASING stands for the aliasing, which grows with the share 1 − f of missing samples. It sets the
        size at which a difference begins to count as an edge. Aliasing is no reason to distrust the samples,
        though, so only the smaller ALIASING_AS_NOISE enters `noise_std`, and through that λ.
        `noise_std` is the standard deviation of Aᴴ·noise in a pixel: the samples have the noise
        g·samples.noise, the maps multiply it by g, and a mask passes the share f of its power.
        """

        def error_with(aliasing: float) -> float:
            """Give the larger of the noise and the least error, in the units of the scaled image."""
            return max(self.noise * self.averaging, self._least_error(aliasing)) / scale / self.gain

        noise, intensity = error_with(ALIASING_AS_NOISE), self.intensity / scale / self.gain
        noise_std = sqrt(self.sampled) * self.gain**2 * noise
        samples = SampleLevels(noise, self.detail * intensity, self.gain, self.sampled)
        return Uncertainty(error_with(ALIASING), noise_std, intensity, samples=samples)


def calibrate_scan(scan: Scan, unscaled: bool) -> ScanCalibration:
    """Measure the intensity, the noise and the sampling of a scan, on up to `MEASURED_SLICES` slices.

    `unscaled` says that the config has `scale: 1`. If the scan also has the user's maps, its coils are not
    whitened, since the criterion is then to be minimised on the data exactly as they are in the file.
    Raises InputError if no slice has signal, or if the samples do not fit single precision.
    """
    chosen = _spread_slices(scan)
    # Squares of the file's values may not fit single precision, so the slices are divided by their peak.
    peak = float(
        np.max(parallel_list(lambda data: [np.abs(coil).max() for coil in data.kspace], [*chosen.values()]))
    )
    if not 1 / LARGEST_PEAK < peak < LARGEST_PEAK:
        raise InputError(
            f"the samples of {scan.path} are too {'small' if peak < 1 else 'large'} for single precision.\n"
            "If the file is not damaged, scale them to nearer 1."
        )
    slices = parallel_list(lambda data: replace(data, kspace=divided(data.kspace, peak)), [*chosen.values()])
    map_norms = [
        root_sum_of_squares(data.maps.reshape(-1, *data.grid))
        for data in slices
        if unscaled and data.maps is not None
    ]
    as_stored = bool(map_norms)
    strongest_coil = compression(np.hstack([central_samples(data) for data in slices]), 0).forward[0]

    mix, noise_scan_level = CoilMix.identity(scan.coils), None
    warnings = _placement_warnings(slices) if scan.cartesian else []
    if scan.noise is not None and scan.noise.any():
        white = whitening(scan.noise)
        noise_scan_level = white.noise
        if not as_stored:
            mix, slices = white.mix, [replace(data, kspace=white.mix.apply(data.kspace)) for data in slices]
    elif scan.noise is not None:
        warnings.append("The noise scan is all zeros, and is not used.")

    images = np.stack(parallel_list(_rough_image, slices))
    intensity = intensity_of(images)
    noise = _choose_noise(slices, peak, intensity, noise_scan_level, "noise-level" not in scan.uncorrected)
    shares = [sample_areas_of(data).astype(float) for data in slices]
    covered = sum(float(share.sum()) for share in shares)
    averaging = sqrt(sum(float((share**2).sum()) for share in shares) / (covered or 1))
    typical = slices[len(slices) // 2]
    return ScanCalibration(
        intensity=peak * intensity,
        noise=noise.sigma,
        noise_source=noise.source,
        detail=detail_of(slices, images, intensity, noise.sigma / peak),
        sampled=min(covered / images.size, 1.0),
        averaging=1.0 if noise.is_shared else averaging,
        whitening=mix,
        as_stored=as_stored,
        gain=float(np.median([np.median(norm[norm > 0]) for norm in map_norms])) if as_stored else 1.0,
        # An eigenvector has an arbitrary phase, so its largest weight is made real.
        phase_reference=strongest_coil
        * np.exp(-1j * np.angle(strongest_coil[np.abs(strongest_coil).argmax()])),
        typical_slice=list(chosen)[len(chosen) // 2],
        pattern=_sampling_pattern(typical),
        warnings=tuple(warnings),
        guesses=noise.guesses,
        rim_is_noise=noise.source == OUTER_KSPACE and scan.cartesian and is_white_at_rim(typical),
    )


@dataclass(frozen=True)
class _Noise:
    """The noise level of a scan, and how it was arrived at."""

    # σ of one complex sample, in the file's units, and the sidecar's name for its source.
    sigma: float
    source: str
    # Whether neighbouring samples share their noise, as on shots that were computed from images.
    is_shared: bool
    # The sidecar's sentence about the correction, if the noise scan was overruled.
    guesses: tuple[str, ...]


def _choose_noise(
    slices: list[Slice], peak: float, intensity: float, noise_scan_level: float | None, may_overrule: bool
) -> _Noise:
    """Take σ from the noise scan, unless there is none or the data contradict it. Then read it from the data.

    `slices` and their `intensity` have been divided by `peak`. `noise_scan_level` is in the file's units.
    """
    sigma, source = noise_scan_level, OUTER_KSPACE if noise_scan_level is None else "noise scan"
    guesses: tuple[str, ...] = ()
    if sigma and may_overrule:
        level = contradicting_level(sigma / peak, slices, LEAST_ERROR * intensity)
        if level is not None:
            sigma, source, guesses = level * peak, OUTER_KSPACE, (contradiction_text(sigma, level * peak),)
    resampled = sigma is None and all(map(is_resampled, slices))
    level_of = resampled_noise_level if resampled else noise_level_of
    sigma = sigma or peak * float(np.median(parallel_list(level_of, slices)))
    return _Noise(sigma, source, resampled, guesses)


def _sampling_pattern(data: Slice) -> Mask:
    """Mark the cells (rows, cols) of the grid that hold a sample. A trajectory's points take the nearest."""
    if data.trajectory is None:
        return data.mask
    pattern = np.zeros(data.grid, bool)
    rows, cols = (
        np.rint(data.trajectory.points[data.mask] * data.grid).astype(int) + np.array(data.grid) // 2
    ).T
    pattern[rows % data.grid[0], cols % data.grid[1]] = True
    return pattern


def _rough_image(data: Slice) -> Real:
    """Give the root sum of squares (rows, cols) of the zero-filled coil images.

    On a trajectory, each sample is weighted by the share of a cell that it covers.
    """
    if data.trajectory is not None:
        # Gridding is slow, and the weakest virtual coils add nothing that shows.
        kspace = compression(central_samples(data), 0).apply(data.kspace)
        return root_sum_of_squares(operator_of(replace(data, maps=None)).coil_images(kspace))
    # One coil at a time stays in the CPU's cache. The transform's phase ramp does not change the magnitudes.
    zero_filled = SampledTransform(data.mask).zero_filled
    return np.sqrt(sum(power_of(zero_filled(coil)[None]) for coil in data.kspace))


def _spread_slices(scan: Scan) -> dict[tuple[int, int], Slice]:
    """Read one slice with signal from each of `MEASURED_SLICES` equal parts of the scan, by (volume, index).

    The search of each part starts in its middle. Raises InputError if no part gives a slice.
    """

    def search(part: Indices) -> dict[tuple[int, int], Slice] | InputError:
        for number in np.roll(part, -(len(part) // 2)).tolist():
            try:
                data = scan.read(*divmod(number, scan.slices))
            except InputError as fault:
                # The run stops when it reaches this slice, unless --slices leaves it out.
                return fault
            if has_signal(data.kspace):
                return {divmod(number, scan.slices): data}
        return {}

    parts = np.array_split(np.arange(len(scan.volumes) * scan.slices), MEASURED_SLICES)
    # The first read of a slab transforms all of it, and only the main thread can be stopped during that.
    found = list(map(search, parts)) if scan.is_slab else parallel_list(search, parts)
    slices = {place: data for each in found if isinstance(each, dict) for place, data in each.items()}
    if not slices:
        faults = [each for each in found if isinstance(each, InputError)]
        empty = InputError(
            f"every sample of {scan.path} is zero or masked out. Check the export and the mask."
        )
        raise faults[0] if faults else empty
    return slices


def _placement_warnings(slices: list[Slice]) -> list[str]:
    """Warn if Cartesian k-space peaks outside its middle half, as when its axes or its centre are wrong."""
    strength = np.sum([root_sum_of_squares(data.kspace) for data in slices], axis=0)
    rows, cols = strength.shape
    row, col = divmod(int(strength.argmax()), cols)
    if abs(row - rows // 2) <= rows / 4 and abs(col - cols // 2) <= cols / 4:
        return []
    return [
        f"K-space peaks at ({row}, {col}), far from its centre ({rows // 2}, {cols // 2}), so the image "
        "may be wrong. Check its axes and its centre line, and that the mask keeps the centre."
    ]
