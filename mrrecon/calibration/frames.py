"""Find the k-space from which the coil maps of a slice can be estimated."""

from collections.abc import Iterator

import numpy as np

from mrrecon.scan import Scan, Slice

# Repetitions that may fill the centre of k-space between them.
POOLED = 16


def references_of(scan: Scan, volume: int, index: int) -> Iterator[Slice]:
    """Yield other k-space of a slice, best first: its calibration lines, and then its pooled repetitions."""
    yield from scan.references(volume, index)
    wanted = dict(scan.volumes[volume], repetition=0)
    repeats = [n for n, counters in enumerate(scan.volumes) if dict(counters, repetition=0) == wanted]
    if len(repeats) > 1 and scan.cartesian:
        frames = [(scan.read_unmasked or scan.read)(other, index) for other in repeats[:POOLED]]
        hits = np.sum([frame.mask for frame in frames], axis=0, dtype=np.float32)
        yield Slice(
            np.sum([frame.kspace for frame in frames], axis=0) / hits.clip(min=1), np.asarray(hits > 0)
        )
