"""Choose the virtual coils of a slice, and their maps."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from mrrecon.arrays import Complex, unit_norm
from mrrecon.calibration.centre import calibration_region, central_samples, no_calibration
from mrrecon.calibration.compression import compression
from mrrecon.calibration.espirit import espirit
from mrrecon.calibration.mixing import CoilMix
from mrrecon.calibration.noncartesian import calibrate_shots
from mrrecon.calibration.scan_calibration import ScanCalibration
from mrrecon.scan import Scan, Slice

# The planes of a 3D scan share their calibration with this many on each side, so that their maps agree.
NEIGHBOURS = 2


@dataclass(frozen=True)
class CoilCalibration:
    scan: Scan
    calibration: ScanCalibration
    scale: float

    def virtual_slice(self, stored: Slice, volume: int, index: int) -> tuple[Slice, CoilMix]:
        """What the solver sees of a slice that is divided by the scale, and the mix that gives its coils.

        Each set of maps has unit norm at each pixel. One virtual coil needs none.
        """
        planes = {index: stored} | self._neighbours(volume, index)
        centre = self.calibration.whitening.apply(
            np.hstack([central_samples(one) for one in planes.values()])
        )
        mix = self.calibration.whitening.then(compression(centre, self._noise))
        virtual = Slice(mix.apply(stored.kspace), stored.mask, _given_maps(stored, mix), stored.trajectory)
        needs_maps = stored.maps is None and len(mix.forward) > 1
        if stored.trajectory is not None:
            virtual = calibrate_shots(virtual, needs_maps, self.scan.uncorrected)
        elif needs_maps:
            virtual = self._with_maps(virtual, planes, volume, mix)
        if needs_maps and virtual.maps is None:
            raise no_calibration(stored, self.scan.name_of(volume, index))
        return virtual, mix

    def _region(self, stored: Slice, volume: int, index: int) -> Slice | None:
        return calibration_region(chain([stored], map(self.scaled, self.scan.references(volume, index))))

    def _with_maps(self, virtual: Slice, planes: dict[int, Slice], volume: int, mix: CoilMix) -> Slice:
        """Add the maps of a Cartesian slice, if it has a calibration region, and say where that is from."""
        own, *others = (self._region(stored, volume, index) for index, stored in planes.items())
        if own is None:
            return virtual
        alike = [mix.apply(one.kspace) for one in (own, *others) if one and one.grid == own.grid]
        maps = espirit(np.stack(alike), self.scan.grid, self._noise)
        return replace(virtual, maps=maps, findings=own.findings)

    def _neighbours(self, volume: int, index: int) -> dict[int, Slice]:
        reach = NEIGHBOURS if self.scan.geometry.is_3d else 0
        near = range(max(index - reach, 0), min(index + reach + 1, self.scan.slices))
        return {other: self.scaled(self.scan.read(volume, other)) for other in near if other != index}

    def scaled(self, stored: Slice) -> Slice:
        return replace(stored, kspace=stored.kspace / np.float32(self.scale))

    @property
    def _noise(self) -> float:
        return self.calibration.noise / self.scale


def _given_maps(stored: Slice, mix: CoilMix) -> Complex | None:
    if stored.maps is None:
        return None
    maps = stored.maps / np.abs(stored.maps).max()
    return (
        unit_norm(mix.apply(maps))
        if maps.ndim == 3
        else np.stack([unit_norm(mix.apply(one)) for one in maps])
    )
