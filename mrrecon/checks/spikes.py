"""Find and remove spikes: sparks that a receiver records as one huge sample, and that stripe the image.

Anatomy never makes such a sample. An object inside the field of view spreads each of its spatial
frequencies over neighbouring samples, and a regular pattern, such as a tag, peaks at −k as well as at k.

A sample's *power* is Σ_coils |y|², so an array of powers has the axes of the mask. A *cell* is one step of
the grid's k-space. tests/checks/test_spikes.py holds spikes that the thresholds must find, and true peaks
that they must spare; benchmarks/trust.py counts both kinds of mistake on real scans.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mrrecon.arrays import Complex, Image, Indices, Mask, Real, energy, power_of
from mrrecon.findings import Finding
from mrrecon.fourier import positions, resize, to_kspace
from mrrecon.scan import Scan, Slice

# The index of a sample in the mask: (row, col), or (shot, sample).
SampleIndex = tuple[int, int]

# A spike has at least this share of the energy of the strongest line. A weaker one hardly shows.
LEAST_ENERGY = 2e-5
# A spike that only the residual shows must leave at least this share of the whole slice's energy there.
LEAST_RESIDUAL = 5e-5
# A spike has this many times the power of the samples around it. Noise gets there once in 10¹⁰ samples.
PROMINENCE = 25
# A spike also has this many times the power of its nearest neighbours, and of the samples around −k.
ISOLATION = 10
# Half the width of the window in which a spike is compared and fitted, in samples.
HALF_WIDTH = 5
# The true peak of k-space lies within this many cells of the centre.
CENTRE = 2.5
# A spark may last for this many samples of an oversampled readout.
LONGEST_BURST = 3
# The most spikes that are removed from one slice. With more, they are not isolated any more.
MOST_SPIKES = 16
# The readouts on each side of a spike, and the samples on each side of its window, from which `_amplitudes`
# learns how neighbouring samples are related.
TRAINING_READOUTS, TRAINING_SAMPLES = 4, 24

REMOVED = (
    "Spikes were removed from the k-space of {where}, with up to {size:.1%} of a slice's norm. "
    "--no-correct spikes turns this off."
)
TOO_MANY = (
    "There are too many spikes to remove in the k-space of {where}, so the image may have stripes. "
    "Look for a loose cable or a spark in the scanner room, and repeat the scan."
)


@dataclass(frozen=True)
class SpikeFit:
    """A peak of k-space, explained as one spike or a short burst of them along a readout."""

    # The axis of the mask along which the readout runs.
    axis: int
    # (spikes, samples): what each spike adds to the whole readout, at an amplitude of 1.
    shapes: Complex
    # The largest power that the spikes leave unexplained in the window around the peak.
    remainder: float
    # The energy of the samples in that window.
    window_energy: float


def without_spikes(scan: Scan) -> Scan:
    """Make a scan whose slices, averages and calibration lines have their spikes removed as they are read."""
    if "spikes" in scan.uncorrected:
        return scan

    def despiking(read: Callable[[int, int], Slice]) -> Callable[[int, int], Slice]:
        """Wrap a function that reads one slice, so that it removes its spikes."""
        return lambda volume, index: despiked(read(volume, index))

    def despiking_each(read: Callable[[int, int], Iterable[Slice]]) -> Callable[[int, int], Iterable[Slice]]:
        """Wrap a function that reads several slices, so that it removes the spikes of each."""
        return lambda volume, index: map(despiked, read(volume, index))

    return replace(
        scan,
        read=despiking(scan.read),
        read_unmasked=scan.read_unmasked and despiking(scan.read_unmasked),
        references=despiking_each(scan.references),
        averages=scan.averages and despiking_each(scan.averages),
    )


@np.errstate(all="ignore")
def despiked(data: Slice) -> Slice:
    """Remove the spikes of a slice, strongest first, and record each in its findings.

    A slice without any is returned as it is. One that still has some after MOST_SPIKES gets a warning.
    """
    for _ in range(MOST_SPIKES):
        if (place := _strongest_spike(data)) is None:
            return data
        data = with_spike_removed(data, place)
    if _strongest_spike(data) is None:
        return data
    return replace(data, findings=(*data.findings, Finding(TOO_MANY, is_warning=True)))


def with_spike_removed(data: Slice, place: SampleIndex) -> Slice:
    """Make a copy of a slice without the spike at `place`, with a finding that records its size.

    The spike's fitted shape is subtracted from its readout, so that the sample takes the value that its
    neighbours predict. If not all those neighbours were acquired, the sample is taken out of the mask.
    """
    peak = np.abs(data.kspace).max()
    kspace, mask = data.kspace / peak, data.mask
    fit = _fit_spikes(data, kspace, place)
    axis, shapes = fit.axis, fit.shapes
    # Views in which the spike's readout is a row.
    readouts, acquired = np.moveaxis(kspace, 1 + axis, -1), np.moveaxis(mask, axis, -1)
    line, window = place[1 - axis], _window(place[axis], mask.shape[axis])
    if acquired[line, window].all():
        amplitudes = _amplitudes(readouts, acquired, line, window, shapes[:, window])
        change = amplitudes @ shapes * acquired[line]
    else:
        # Among scattered points the neighbours predict little, and the solver fills one more gap.
        change = readouts[:, line] * (np.arange(mask.shape[axis]) == place[axis])
        mask = mask.copy()
        mask[place] = False
    readouts[:, line] -= change
    size = float(np.linalg.norm(change) / (np.linalg.norm(kspace) or 1))
    return replace(data, kspace=kspace * peak, mask=mask, findings=(*data.findings, Finding(REMOVED, size)))


@np.errstate(all="ignore")
def spike_in_residual(data: Slice, residual_power: Real, least_energy: float) -> SampleIndex | None:
    """Find a spike that hides among strong samples, but that the other coils or shots contradict.

    `residual_power` is Σ_coils |y − Ax|², with the axes of the mask. A peak of it counts if it has a tenth of
    its sample's own power, and LEAST_RESIDUAL of the slice's energy, or of `least_energy` if that is more.
    Returns the strongest such place, or None.
    """
    # With one Cartesian coil an image can fit any sample, so nothing contradicts a spike.
    if data.maps is None and data.trajectory is None:
        return None
    for place, _ in _prominent(data, residual_power, LEAST_RESIDUAL * least_energy):
        sample_power = float(power_of(data.kspace[:, *place, None])[0])
        is_large = residual_power[place] > max(0.1 * sample_power, LEAST_RESIDUAL * energy(data.kspace))
        if is_large:
            return place
    return None


def _cells_from_centre(data: Slice, places: Indices) -> Image:
    """Give the distance from the centre of k-space, in cells, of the samples at these indices (count, 2)."""
    if data.trajectory is None:
        return np.hypot(*(places - np.array(data.mask.shape) // 2).T)
    return np.hypot(*(data.trajectory.points[*places.T] * data.trajectory.grid).T)


def _strongest_spike(data: Slice) -> SampleIndex | None:
    """Find the place of the strongest spike that the samples alone show, or None if there is none."""
    kspace, power = data.kspace, power_of(data.kspace)
    if not 1e-20 < power.max() < 1e30:
        # The squares of the stored values do not fit single precision.
        kspace = kspace / np.abs(kspace).max()
        power = power_of(kspace)
    strongest_line = float(power.sum(axis=0 if data.trajectory is None else 1).max())
    for place, background in _prominent(data, power, LEAST_ENERGY * strongest_line):
        if _is_spike(data, kspace, power, place, background):
            return place
    return None


def _prominent(data: Slice, power: Real, least: float) -> Iterator[tuple[SampleIndex, float]]:
    """Yield the samples that stand out, strongest first, with the mean power around each.

    `power` has the axes of the mask. A sample stands out if it is not at the centre of k-space, and its power
    exceeds `least`, ISOLATION times that of the samples 4 and 5 steps away along each axis, and at least
    PROMINENCE times the mean of the acquired samples in the window around it.
    """
    flat, width = np.flatnonzero(power > least), power.shape[1]
    # Nearer than 4 samples, a spike that fell between two samples still has strong side lobes.
    for offset in (4, -4, 5, -5, 4 * width, -4 * width, 5 * width, -5 * width):
        flat = flat[power.take(flat) > ISOLATION * power.take(flat + offset, mode="wrap")]
    places = np.column_stack(np.divmod(flat, width))
    places = places[_cells_from_centre(data, places) > CENTRE]
    if not len(places):
        return
    offsets = np.argwhere(np.ones((2 * HALF_WIDTH + 1,) * 2)) - HALF_WIDTH
    # The window leaves out the sample's eight neighbours, and its side lobes, up to 3 steps along each axis.
    around = places[:, None] + offsets[np.abs(offsets).max(axis=1) > np.where(offsets.all(axis=1), 1, 3)]
    counted = _at(data.mask, around)
    if data.trajectory is None:
        # The true peak says nothing of the samples some cells away from it.
        counted &= np.linalg.norm(around - np.array(power.shape) // 2, axis=-1) > CENTRE
    background = (_at(power, around) * counted).sum(axis=1) / counted.sum(axis=1)
    heights = power[*places.T]
    # Noise exceeds t times the mean of n other samples with the chance (1 + t/n)⁻ⁿ. Among scattered points n
    # is small, so t must grow to keep that chance at e⁻¹⁶.
    others = counted.sum(axis=1) * len(data.kspace)
    chosen = np.flatnonzero(heights > np.maximum(PROMINENCE, others * np.expm1(16 / others)) * background)
    for number in chosen[np.argsort(-heights[chosen])][: 4 * MOST_SPIKES]:
        yield (int(places[number, 0]), int(places[number, 1])), float(background[number])


def _is_spike(data: Slice, kspace: Complex, power: Real, place: SampleIndex, background: float) -> bool:
    """Tell whether a prominent sample is a spike, and not the true peak of k-space or of a regular pattern.

    A spike has no twin near −k. It also has ISOLATION times the power of the neighbouring readouts, and of
    what is left on its own readout once its shape is subtracted.

    kspace: the slice's samples at any scale. power: theirs, with the axes of the mask. background: the mean
    power around `place`.
    """
    square = np.argwhere(np.ones((5, 5))) - 2
    if data.trajectory is None:
        mirrored = 2 * (np.array(power.shape) // 2) - place
        middle = tuple(np.minimum(power.shape, 5))
        central = resize(power, middle)[resize(data.mask, middle)]
        # Where the centre is no brighter than this place, the true peak may lie here: in a corner above all.
        in_corner = all(index in (0, size - 1) for index, size in zip(place, power.shape, strict=True))
        is_true_peak = central.size and central.mean() < (2 if in_corner else 0.5) * background
        twins = mirrored + square
        twins = twins[np.linalg.norm(twins - np.array(power.shape) // 2, axis=1) > CENTRE]
        if is_true_peak or power[place] < ISOLATION * _at(power, twins).max(initial=0):
            return False
        # Without the sample at −k, only a peak of the very shape of one spike is safe to remove.
        longest = LONGEST_BURST if _at(data.mask, mirrored) else 1
    else:
        longest = LONGEST_BURST
    fit = _fit_spikes(data, kspace, place, longest)
    beside = _at(power, place + square[square[:, 1 - fit.axis] != 0]).max()
    return bool(power[place] > ISOLATION * max(fit.remainder, beside))


def _fit_spikes(data: Slice, kspace: Complex, place: SampleIndex, longest: int = LONGEST_BURST) -> SpikeFit:
    """Explain the peak at `place` by at most `longest` spikes along a readout.

    `kspace` holds the slice's samples at any scale. The candidates are spikes at five positions around the
    peak, a sample or half a sample apart. A Cartesian readout may run along either axis, so both are tried.
    """
    fits = []
    for axis in (0, 1) if data.trajectory is None else (1,):
        size, window = data.mask.shape[axis], _window(place[axis], data.mask.shape[axis])
        line = place[1 - axis]
        acquired = np.moveaxis(data.mask, axis, -1)[line, window]
        # Removing the readout oversampling turns a spike between two of the kept samples into a sinc.
        step = 0.5 if data.trajectory is None and acquired.all() else 1
        delays = place[axis] - size // 2 + np.arange(-2, 3) * step
        profiles = np.exp(2j * np.pi * np.outer(delays, positions(size))) / np.sqrt(size)
        shapes = to_kspace(profiles.astype(np.complex64), (-1,))
        samples = np.moveaxis(kspace, 1 + axis, -1)[:, line, window]
        chosen, remainder = _matching_pursuit(samples, shapes[:, window] * acquired, longest)
        fits.append(SpikeFit(axis, shapes[chosen], remainder, float(power_of(samples).sum())))
    # Along the axis that the spike spreads on, the window holds more of its energy.
    first, last = fits[0], fits[-1]
    return last if last.window_energy > 1.1 * first.window_energy else first


def _matching_pursuit(samples: Complex, shapes: Complex, longest: int) -> tuple[list[int], float]:
    """Choose the few of `shapes` (candidates, samples) that explain the window `samples` (coils, samples).

    Each round adds the shape that leaves least after a least-squares fit, for as long as what is left has a
    clear peak, and up to `longest` shapes. Returns their indices, and the largest power that is left.
    """
    chosen: list[int] = []
    remaining_power = power_of(samples)
    while len(chosen) < longest and (
        not chosen or remaining_power.max() > ISOLATION * np.median(remaining_power)
    ):
        trials = {
            number: power_of((samples - samples @ np.linalg.pinv(basis) @ basis).astype(np.complex64))
            for number in range(len(shapes))
            if number not in chosen
            for basis in [shapes[[*chosen, number]]]
        }
        chosen.append(min(trials, key=lambda number: trials[number].sum()))
        remaining_power = trials[chosen[-1]]
    return chosen, float(remaining_power.max())


def _amplitudes(readouts: Complex, acquired: Mask, line: int, window: slice, shapes: Complex) -> Complex:
    """Estimate the spikes' amplitudes a (coils, spikes) by generalised least squares.

    readouts: k-space (coils, readouts, samples), with the mask `acquired`. The spikes lie in `window` of the
    readout `line`, and `shapes` (spikes, the window's samples) are theirs.

    With w the window's samples in all coils and B the shapes, a minimises (w − Ba)ᴴ C⁻¹ (w − Ba). C is the
    covariance of windows on the readouts nearby, so whatever looks like those is left in the data.
    """
    coils, width = len(readouts), window.stop - window.start
    others = np.flatnonzero(acquired.any(axis=1) & (np.arange(len(acquired)) != line))
    others = others[np.argsort(np.abs(others - line), kind="stable")[: 2 * TRAINING_READOUTS]]
    stretch = slice(max(window.start - TRAINING_SAMPLES, 0), window.stop + TRAINING_SAMPLES)
    is_complete = sliding_window_view(acquired[others, stretch], width, axis=1).all(axis=-1)
    windows = sliding_window_view(readouts[:, others, stretch], width, axis=2)[:, is_complete]
    training = windows.transpose(0, 2, 1).reshape(coils * width, -1).astype(complex)
    training /= np.linalg.norm(training, axis=0).clip(min=1e-30)
    covariance = training @ training.conj().T / max(training.shape[1], 1)
    basis = np.kron(np.eye(coils), shapes.T)
    # C has a trace of 1, so this adds 3% of its mean eigenvalue, which makes it invertible.
    weighted = np.linalg.solve(covariance + 0.03 * np.eye(len(basis)) / len(basis), basis).conj().T
    amplitudes = np.linalg.lstsq(weighted @ basis, weighted @ readouts[:, line, window].ravel())[0]
    return amplitudes.reshape(coils, -1).astype(np.complex64)


def _window(index: int, size: int) -> slice:
    """Select the samples within HALF_WIDTH of `index`, as far as an axis of length `size` has them."""
    return slice(max(index - HALF_WIDTH, 0), min(index + HALF_WIDTH + 1, size))


def _at(plane: Image, places: Indices) -> Image:
    """Look up the values of a 2D array at the indices `places` (..., 2). Those beyond it give zero."""
    inside = ((places >= 0) & (places < plane.shape)).all(axis=-1)
    return plane[*np.moveaxis(places % plane.shape, -1, 0)] * inside
