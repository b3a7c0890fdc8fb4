"""Lay out coil maps for `lines`, with only as many virtual coils for each strip as it needs.

With whole lines, AᴴA is a problem for each line of the image, and depends on the maps only through
Σ_coils S(y)·conj(S(y′)). Any unitary mix of the coils leaves that sum as it is, so each strip may have its
own, and the data need no change. Few coils see any one strip, so its weakest principal components hold almost
nothing, and are left out. Zhang, Pauly, Vasanawala and Lustig, "Coil compression for accelerated imaging with
Cartesian sampling".
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices, Real, power_of
from mrrecon.convolution.strips import as_elements, padded
from mrrecon.vectors import LANES, aligned

# The share of the maps' energy in a strip that the weak components may hold. It trades the time of AᴴA, which
# benchmarks/iteration.py measures, against the scores of benchmarks/quality.py.
WEAK_SHARE = 3e-4
# At any one pixel they may hold this many times that share, so that a pixel with unusual maps is not lost.
PIXEL_ALLOWANCE = 30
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


def row_coils(maps: Complex, axis: int, weak_share: float = WEAK_SHARE) -> RowCoils:
    """Compress and lay out maps (sets, coils, rows, cols), for lines that run along `axis` of the image."""
    along_lines = maps.swapaxes(-1, -2) if axis else maps
    _, coils, size, lines = along_lines.shape
    kept, strips, extras = [], [], []
    first_element = first_extra = 0
    for first_line in range(0, lines, LANES):
        block = padded(along_lines[..., first_line : first_line + LANES], (1, LANES))
        layers, places = np.nonzero(block[1:].any(axis=1).any(axis=-1))
        layers += 1
        lanes = np.empty((coils, size + len(places), LANES), np.complex64)
        lanes[:, :size], lanes[:, size:] = block[0], block[layers, :, places].swapaxes(0, 1)
        if size >= SHORTEST_LINE and coils > 1:
            lanes = _strong_components(lanes, weak_share)
        kept.append(as_elements(lanes.reshape(-1, LANES)))
        extras.append(np.column_stack([layers, places]))
        strips.append((first_element, len(lanes), first_extra, len(places)))
        first_element, first_extra = first_element + len(kept[-1]), first_extra + len(places)
    elements = np.concatenate(kept, out=aligned(first_element, 2, LANES))
    return RowCoils(elements, np.array(strips, np.intp), np.concatenate(extras))


def _strong_components(lanes: Complex, weak_share: float) -> Complex:
    """Mix maps (coils, places, 8) into their principal components, and leave out the weak ones."""
    sample = lanes[:, :: lanes.shape[1] // PLACES].reshape(len(lanes), -1)
    gram = (sample @ sample.conj().T).astype(complex)
    if not np.isfinite(gram).all():
        return lanes
    mix = np.linalg.eigh(gram)[1].conj().T.astype(np.complex64)
    components = mix @ lanes.reshape(len(lanes), -1)
    # The energies count all places, so a sample that misses something costs time and not accuracy.
    energies = np.cumsum([np.vdot(component, component).real for component in components])
    weak = int(np.searchsorted(energies, weak_share * energies[-1], side="right"))
    allowed = PIXEL_ALLOWANCE * weak_share * energies[-1] / components.shape[1]
    while weak and power_of(components[:weak]).max() > allowed:
        weak -= 1
    return components[weak:].reshape(-1, *lanes.shape[1:])
