"""Measure the ghost in an EPI image, without knowing where the object is."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Indices
from mrrecon.fourier import positions, resize
from mrrecon.readers.readouts.table import most_common

# The side of the patches that are compared, in pixels.
PATCH = 8
# A patch holds a copy of another if their squared correlation exceeds this. Noise gives about 0.05.
LEAST_COHERENCE = 0.2
# A ghost shows only where the object's own edges do not hide it, so a quarter of the edges is enough.
QUANTILE = 0.75
# With fewer lines than this, the patches of an image overlap those of its ghost.
FEWEST_LINES = 16


def folded_image(profiles: Complex, lines: Indices, multiple: int = 1) -> NDArray[np.complex128]:
    """Transform `profiles` (lines, coils, pixels) of distinct, rising `lines` into images (y, coils, pixels).

    The gaps of regular undersampling are closed, so the images are folded. Row 0 is the centre of the field
    of view. The number of rows is padded to a multiple of `multiple`.
    """
    places, offsets = np.divmod(lines - lines[0], most_common(np.diff(lines)))
    kspace = np.zeros((-(-(places[-1] + 1) // multiple) * multiple, *profiles.shape[1:]), complex)
    kspace[places[offsets == 0]] = profiles[offsets == 0]
    return fft.ifft(kspace, axis=0)


def ghost_level(profiles: Complex, lines: Indices, shots: int) -> float:
    """Estimate the amplitude of the strongest ghost as a share of the object's, or 0 if none shows.

    A ghost repeats the object's edges, in all coils, at a multiple of 1 / (2·shots) of the field of view.
    For each patch a of the edges, and the fainter patch b at that distance, the ratio is |⟨a, b⟩| / ‖a‖² if
    they are coherent, and otherwise 0. The result is its `QUANTILE`, weighted by ‖a‖².
    """
    if len(lines) < FEWEST_LINES:
        return 0.0
    # Ghosts that lie only a few pixels from the object cannot be told from its own edges.
    period = 2 * shots if shots * FEWEST_LINES <= len(lines) else 2
    peak = lines[np.linalg.norm(profiles, axis=(1, 2)).argmax()]
    pixels = profiles.shape[2]
    radii = np.hypot(((lines - peak) / np.ptp(lines))[:, None, None], fft.ifftshift(positions(pixels)))
    edges = fft.ifft(fft.fft(profiles) * radii * np.exp(-((radii / 0.35) ** 2)))
    image = folded_image(edges, lines, period)

    def patch_sums(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Sum (y, pixels) over each patch, into a flat array."""
        rows, cols = (-(-size // PATCH) for size in values.shape)
        return (
            resize(values, (rows * PATCH, cols * PATCH)).reshape(rows, PATCH, cols, PATCH).sum((1, 3)).ravel()
        )

    power = (image * image.conj()).sum(axis=1)
    own, levels = patch_sums(power).real, [0.0]
    for distance in np.arange(1, period) * len(image) // period:
        other = patch_sums(np.roll(power, distance, axis=0)).real
        shared = np.abs(patch_sums((image * np.roll(image, distance, axis=0).conj()).sum(axis=1)))
        if (brighter := own > other).any():
            ratios = (shared * (shared**2 > LEAST_COHERENCE * own * other))[brighter] / own[brighter]
            levels.append(float(np.quantile(ratios, QUANTILE, weights=own[brighter], method="inverted_cdf")))
    return max(levels)
