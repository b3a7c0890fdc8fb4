"""Prepare one slice for the solver: whiten and compress its coils, and find their maps."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from mrrecon.arrays import divided
from mrrecon.calibration.coils.calibration_region import (
    calibration_region,
    central_samples,
    no_calibration_error,
)
from mrrecon.calibration.coils.compression import compression
from mrrecon.calibration.coils.espirit import espirit
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.scan_calibration import ScanCalibration
from mrrecon.calibration.trajectory.noncartesian import calibrate_shots
from mrrecon.scan import Scan, Slice

# The planes of a 3D scan share their calibration with this many on each side, so that their maps agree.
NEIGHBOURS = 2


@dataclass(frozen=True)
class SliceCalibration:
    """Finds the virtual coils and the maps of any slice of a scan whose data are divided by `scale`."""

    scan: Scan
    calibration: ScanCalibration
    scale: float

    def virtual_slice(self, data: Slice, volume: int, index: int) -> tuple[Slice, CoilMix]:
        """Give the slice as the solver sees it, and the mix from the scanner's coils to its virtual ones.

        `data` is slice `index` of `volume`, already divided by the scale. The result is whitened and
        compressed, and has maps: the user's, or else ESPIRiT's. One virtual coil needs none. On a trajectory,
        its shots are also corrected and weighted. Raises InputError if maps are needed and cannot be found.
        """
        planes = {index: data} | self._neighbours(volume, index)
        centre = self.calibration.whitening.apply(
            np.hstack([central_samples(plane) for plane in planes.values()])
        )
        mix = self.calibration.whitening.then(compression(centre, self._noise))
        given_maps = None if data.maps is None else mix.unit_maps(data.maps)
        kspace = mix.apply_to_sampled(data.kspace, data.mask)
        virtual = replace(data, kspace=kspace, maps=given_maps, findings=())
        needs_maps = data.maps is None and len(mix.forward) > 1
        if data.trajectory is not None:
            virtual = calibrate_shots(virtual, needs_maps, self.scan.uncorrected)
        elif needs_maps:
            virtual = self._with_maps(virtual, planes, volume, mix)
        if needs_maps and virtual.maps is None:
            raise no_calibration_error(data, self.scan.name_of(volume, index))
        return virtual, mix

    def scaled(self, data: Slice) -> Slice:
        """Divide a slice, as it was read, by the scale."""
        return replace(data, kspace=divided(data.kspace, self.scale))

    def _region(self, data: Slice, volume: int, index: int) -> Slice | None:
        """Find a calibration region in the scaled slice itself, or else in its reference lines or frames."""
        return calibration_region(chain([data], map(self.scaled, self.scan.references(volume, index))))

    def _with_maps(self, virtual: Slice, planes: dict[int, Slice], volume: int, mix: CoilMix) -> Slice:
        """Add ESPIRiT's maps to a Cartesian slice, with the findings that say where its region came from.

        `planes` holds, by index and in the scanner's coils, first that slice and then its neighbours.
        A slice without a calibration region is returned as it is.
        """
        region, *others = (self._region(plane, volume, index) for index, plane in planes.items())
        if region is None:
            return virtual
        centres = [mix.apply(each.kspace) for each in (region, *others) if each and each.grid == region.grid]
        maps = espirit(np.stack(centres), self.scan.grid, self._noise)
        return replace(virtual, maps=maps, findings=region.findings)

    def _neighbours(self, volume: int, index: int) -> dict[int, Slice]:
        """Read and scale the planes beside one plane of a 3D scan, by index. A 2D slice has none."""
        each_side = NEIGHBOURS if self.scan.geometry.is_3d else 0
        near = range(max(index - each_side, 0), min(index + each_side + 1, self.scan.slices))
        return {other: self.scaled(self.scan.read(volume, other)) for other in near if other != index}

    @property
    def _noise(self) -> float:
        """σ of one complex sample of the scaled data."""
        return self.calibration.noise / self.scale
