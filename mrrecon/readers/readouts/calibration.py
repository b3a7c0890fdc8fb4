"""Offer the k-space from which the coil maps of a Cartesian image can be estimated."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.readers.readouts.coverage import centre_width
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.sorting import Images, Volume
from mrrecon.scan import Slice


@dataclass(frozen=True)
class PlacedLines:
    """Cartesian readouts by slice counter and volume, with the way to place them in k-space."""

    placement: Placement
    images: Images


class CalibrationSources:
    """The calibration lines of a stack, and the centres that its images can lend to one another."""

    def __init__(self, imaging: PlacedLines, calibration: Sequence[PlacedLines]) -> None:
        self._imaging, self._calibration = imaging, calibration
        self._lenders = cache(self._find_lenders)

    def read(
        self, counter: int, volume: Volume, index: int, name: str, other_slices: Collection[int] = ()
    ) -> Iterator[Slice]:
        """Yield k-space for the image with this slice counter and volume, best first.

        Its slice's calibration lines come first, and then the widest centre that another volume has. As a
        last resort, the first of `other_slices` that has a centre lends it.
        """
        for lines in self._calibration:
            if found := lines.images.get(counter):
                yield lines.placement.read(found[_nearest(found, volume)], index, name)
        own = self._imaging.images[counter].get(volume)
        for lender in (counter, *other_slices):
            width, lenders = self._lenders(lender)
            if lenders:
                if own is None or width > self._width(own):
                    yield self._imaging.placement.read(lenders[_nearest(lenders, volume)], index, name)
                return
            if any(counter in lines.images for lines in self._calibration):
                return

    def _width(self, rows: Indices) -> int:
        placement = self._imaging.placement
        return centre_width(placement.offsets(rows), placement.grid.shape[2])

    def _find_lenders(self, counter: int) -> tuple[int, dict[Volume, Indices]]:
        """Find the widest centre of a slice, and the rows of each volume that has it."""
        rows = {volume: self._with_fillers(counter, volume) for volume in self._imaging.images[counter]}
        widths = {volume: self._width(own) for volume, own in rows.items()}
        widest = max(widths.values())
        return widest, {volume: own for volume, own in rows.items() if widths[volume] == widest > 0}

    def _with_fillers(self, counter: int, volume: Volume) -> Indices:
        """Add to an image's rows the calibration lines that only fill the gaps between them.

        Such lines are embedded, whatever the header says, since they are of no use alone.
        """
        placement, rows = self._imaging.placement, self._imaging.images[counter][volume]
        for lines in self._calibration:
            extra = lines.images.get(counter, {}).get(volume)
            if lines.placement is placement and extra is not None and not self._width(extra):
                taken, offered = (placement.offsets(one) @ (1, 1j) for one in (rows, extra))
                if not np.isin(offered, taken).any():
                    return np.union1d(rows, extra)
        return rows


def _nearest(volumes: Collection[Volume], wanted: Volume) -> Volume:
    """Choose the volume that is most like the wanted one: the same echo first, the same repetition last."""
    return min(volumes, key=lambda other: np.abs(np.subtract(other, wanted)).tolist()[::-1])
