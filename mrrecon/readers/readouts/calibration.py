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


@dataclass(frozen=True)
class WidestCentre:
    """The widest fully sampled centre of k-space among the volumes of one slice."""

    # In lines. It is 0 if no volume has a centre that is wide enough for coil maps.
    width: int
    # The rows of each volume that has a centre of that width. Empty if the width is 0.
    volumes: dict[Volume, Indices]


class CalibrationSources:
    """The calibration lines of a stack, and the centres that its images can lend to one another."""

    def __init__(self, imaging: PlacedLines, calibration: Sequence[PlacedLines]) -> None:
        """Take the imaging lines, and the calibration lines of each encoding space that has any."""
        self._imaging, self._calibration = imaging, calibration
        self._widest_centre = cache(self._find_widest_centre)

    def read(
        self, counter: int, volume: Volume, index: int, name: str, other_slices: Collection[int] = ()
    ) -> Iterator[Slice]:
        """Yield k-space for the coil maps of the image with this slice counter and volume, best first.

        Its slice's calibration lines come first, and then the widest centre that another volume has. As a
        last resort, the first of the slice counters `other_slices` that has a centre lends it.
        `index` is the plane of a slab, and `name` is what an error calls the data.
        """
        for lines in self._calibration:
            if volumes := lines.images.get(counter):
                yield lines.placement.read(volumes[_nearest(volumes, volume)], index, name)
        rows = self._imaging.images[counter].get(volume)
        for lender in (counter, *other_slices):
            widest = self._widest_centre(lender)
            if widest.volumes:
                if rows is None or widest.width > self._width(rows):
                    lent = widest.volumes[_nearest(widest.volumes, volume)]
                    yield self._imaging.placement.read(lent, index, name)
                return
            if any(counter in lines.images for lines in self._calibration):
                return

    def _width(self, rows: Indices) -> int:
        """Measure the fully sampled centre of these rows in lines. It is 0 if too narrow for coil maps."""
        placement = self._imaging.placement
        return centre_width(placement.offsets(rows), placement.grid.shape[2])

    def _find_widest_centre(self, counter: int) -> WidestCentre:
        """Find which volumes of the slice with this counter have the widest fully sampled centre."""
        rows = {volume: self._with_gaps_filled(counter, volume) for volume in self._imaging.images[counter]}
        widths = {volume: self._width(rows[volume]) for volume in rows}
        widest = max(widths.values())
        return WidestCentre(widest, {volume: rows[volume] for volume in rows if widths[volume] == widest > 0})

    def _with_gaps_filled(self, counter: int, volume: Volume) -> Indices:
        """Give an image's rows, together with any calibration lines that only fill the gaps between them.

        Such lines are embedded, whatever the header says, since they are of no use alone.
        """
        placement, rows = self._imaging.placement, self._imaging.images[counter][volume]
        for lines in self._calibration:
            extra = lines.images.get(counter, {}).get(volume)
            if lines.placement is placement and extra is not None and not self._width(extra):
                # As line + i·partition, each pair is one number that `isin` can compare.
                taken, offered = (placement.offsets(members) @ (1, 1j) for members in (rows, extra))
                if not np.isin(offered, taken).any():
                    return np.union1d(rows, extra)
        return rows


def _nearest(volumes: Collection[Volume], wanted: Volume) -> Volume:
    """Choose the volume that is most like the wanted one: by its echo first, and by its repetition last."""
    return min(volumes, key=lambda other: np.abs(np.subtract(other, wanted)).tolist()[::-1])
