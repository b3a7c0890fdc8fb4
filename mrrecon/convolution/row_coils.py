"""Lay out coil maps for `lines`, with only as many virtual coils for each strip as it needs.

With whole lines, AᴴA is a problem for each line of the image, and depends on the maps only through
Σ_coils S(y)·conj(S(y′)). Any unitary mix of the coils leaves that sum as it is, so each strip may have its
own, and the data need no change. Few coils see any one strip, so its weakest principal components hold almost
nothing. Zhang, Pauly, Vasanawala and Lustig, "Coil compression for accelerated imaging with Cartesian
sampling".

The weak components are not convolved, but count as if they were fully sampled. That is nearly true of their
images, whose energy lies in the centre of k-space, so it errs far less than leaving them out.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices, Real, power_of
from mrrecon.convolution.simd import LANES
from mrrecon.convolution.strips import aligned, as_elements, padded

# The share of the maps' energy in a strip that the weak components may hold. It trades the time of AᴴA, which
# benchmarks/iteration.py measures, against the scores of benchmarks/quality.py.
WEAK_SHARE = 1e-4
# The components are found from at least this many places along the lines, evenly spaced.
PLACES = 96
# Shorter lines are quick anyway, so they keep all their coils, and their AᴴA is exact.
SHORTEST_LINE = 100


@dataclass(frozen=True)
class RowCoils:
    """The maps of each strip's virtual coils, in the order in which the kernel reads them.

    A coil has an element for each place along the lines in the first set of maps. Further sets are mostly
    zero, so they have elements only at the strip's *extra* places.
    """

    # (elements, 2, 8): strip by strip, and within that coil by coil.
    maps: Real
    # (strips, 4): each strip's first element, its number of coils, its first extra place, and their number.
    strips: Indices
    # (extra places, 2): the set, and the index along the lines.
    extras: Indices
    # (strips, sets, size, 8): Σ|S|² of the weak components.
    weak_power: Real


def row_coils(maps: Complex, axis: int, weak_share: float = WEAK_SHARE) -> RowCoils:
    """Compress and lay out maps (sets, coils, rows, cols), for lines that run along `axis` of the image."""
    along_lines = maps.swapaxes(-1, -2) if axis else maps
    sets, coils, size, lines = along_lines.shape
    weak_power = np.zeros((-(-lines // LANES), sets, size, LANES), np.float32)
    kept, strips, extras = [], [], []
    first_element = first_extra = 0
    for strip, power in enumerate(weak_power):
        block = padded(along_lines[..., strip * LANES : (strip + 1) * LANES], (1, LANES))
        layers, places = np.nonzero(block[1:].any(axis=1).any(axis=-1))
        layers += 1
        lanes = np.empty((coils, size + len(places), LANES), np.complex64)
        lanes[:, :size], lanes[:, size:] = block[0], block[layers, :, places].swapaxes(0, 1)
        if size >= SHORTEST_LINE and coils > 1:
            lanes, weak = _principal_components(lanes, weak_share)
            power[0], power[layers, places] = weak[:size], weak[size:]
        kept.append(lanes.reshape(-1, LANES))
        extras.append(np.column_stack([layers, places]))
        strips.append((first_element, len(lanes), first_extra, len(places)))
        first_element, first_extra = first_element + len(kept[-1]), first_extra + len(places)
    elements = np.concatenate([as_elements(lanes) for lanes in kept], out=aligned(first_element, 2, LANES))
    return RowCoils(elements, np.array(strips, np.intp), np.concatenate(extras), weak_power)


def _principal_components(lanes: Complex, weak_share: float) -> tuple[Complex, Real]:
    """Split maps (coils, places, 8) into their strong components, and the power (places, 8) of the others."""
    sample = lanes[:, :: lanes.shape[1] // PLACES].reshape(len(lanes), -1)
    gram = (sample @ sample.conj().T).astype(complex)
    if not np.isfinite(gram).all():
        return lanes, np.zeros(lanes.shape[1:], np.float32)
    mix = np.linalg.eigh(gram)[1].conj().T.astype(np.complex64)
    components = mix @ lanes.reshape(len(lanes), -1)
    # The energies count all places, so a sample that misses something costs time and not accuracy.
    energies = np.cumsum([np.vdot(component, component).real for component in components])
    weak = int(np.searchsorted(energies, weak_share * energies[-1], side="right"))
    return components[weak:].reshape(-1, *lanes.shape[1:]), (
        power_of(components[:weak]) if weak else np.zeros(components.shape[1], np.float32)
    ).reshape(-1, LANES)
