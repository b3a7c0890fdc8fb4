"""Find one set of virtual coils and maps for all pictures of a slice, which a joint solve needs.

Maps take up the object's smooth phase. With maps of its own, each picture would have another phase, and the
pictures would seem to have less in common.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mrrecon.arrays import Complex, Indices, has_signal
from mrrecon.calibration.coils.calibration_region import central_samples, no_calibration_error
from mrrecon.calibration.coils.compression import compression
from mrrecon.calibration.coils.espirit import espirit
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.slice_calibration import SliceCalibration
from mrrecon.calibration.trajectory.pooled_shots import ShotModel, calibrate_pooled_shots
from mrrecon.cores import parallel_map
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.fourier import resize
from mrrecon.scan import AMPLE_CENTRE, Slice

# At most this many pictures give the coils, so that a long series takes no longer to calibrate.
MOST_PICTURES = 16


@dataclass(frozen=True)
class SeriesCoils:
    """What all pictures of one slice share."""

    # From the scanner's coils to the virtual ones.
    mix: CoilMix
    # The estimated maps of the virtual coils. None for one virtual coil, and where the user gives maps.
    maps: Complex | None
    findings: tuple[Finding, ...] = ()
    # The errors of the shots. None for a Cartesian series.
    shots: ShotModel | None = None

    def virtual_slice(self, data: Slice) -> Slice:
        """Give a scaled picture as the solver sees it: in the virtual coils, with their maps."""
        maps = self.maps if data.maps is None else self.mix.unit_maps(data.maps)
        virtual = Slice(self.mix.apply(data.kspace), data.mask, maps, data.trajectory, self.findings)
        return virtual if self.shots is None else self.shots.corrected(virtual)


class SeriesCalibration(SliceCalibration):
    """Finds the `SeriesCoils` of any slice of a scan with several volumes."""

    def coils_of(self, index: int, replaced: Mapping[int, Slice] | None = None) -> SeriesCoils:
        """Calibrate slice `index` on pictures from the whole series. Raises InputError if it has no maps.

        `replaced` has scaled pictures by their volume, to use in place of those in the file. At least one
        picture of the slice must have signal.
        """
        pictures = self._pictures(index, replaced or {})
        volume, first = next(iter(pictures.items()))
        neighbours = self._neighbours(volume, index)
        planes = [*pictures.values(), *neighbours.values()]
        whitening = self.calibration.whitening
        centre = whitening.apply(np.hstack([central_samples(plane) for plane in planes]))
        mix = whitening.then(compression(centre, self._noise))
        needs_maps = first.maps is None and len(mix.forward) > 1

        coils = SeriesCoils(mix, None)
        if first.trajectory is not None:
            virtual = [coils.virtual_slice(data) for data in pictures.values()]
            echoes = [self.scan.volumes[number].get("contrast", 0) for number in pictures]
            pooled, shots = calibrate_pooled_shots(virtual, echoes, needs_maps, self.scan.uncorrected)
            coils = SeriesCoils(mix, pooled.maps if needs_maps else None, pooled.findings, shots)
        elif needs_maps:
            own = [self._region(data, number, index) for number, data in pictures.items()]
            near = [self._region(plane, volume, other) for other, plane in neighbours.items()]
            coils = self._with_espirit(mix, list(filter(None, own)), list(filter(None, near)))
        if needs_maps and coils.maps is None:
            raise no_calibration_error(first, self.scan.name_of(volume, index))
        return coils

    def _pictures(self, index: int, replaced: Mapping[int, Slice]) -> dict[int, Slice]:
        """Read and scale up to MOST_PICTURES pictures with signal, by their volume.

        On a grid they are spread over the series. A trajectory's first pictures are taken, since neighbours
        have shots that complement each other, and show nearly the same image.
        """
        count = len(self.scan.volumes)
        runs = np.array_split(np.arange(count), min(count, MOST_PICTURES) if self.scan.cartesian else count)

        def first_with_signal(run: Indices) -> tuple[int, Slice] | None:
            for volume in run.tolist():
                # A picture that cannot be read stops the run when the run reaches it.
                with suppress(InputError):
                    data = replaced.get(volume) or self.scaled(self.scan.read(volume, index))
                    if has_signal(data.kspace):
                        return volume, data
            return None

        # The first read of a slab transforms all of it, and only the main thread can be stopped during that.
        found = (map if self.scan.is_slab else parallel_map)(first_with_signal, runs)
        return dict(islice(filter(None, found), MOST_PICTURES))

    def _with_espirit(self, mix: CoilMix, own: Sequence[Slice], near: Sequence[Slice]) -> SeriesCoils:
        """Estimate maps from the calibration regions of a slice's pictures, and of the planes `near` it.

        The regions are not averaged, which a change of contrast or phase would spoil. Each adds its own
        patches to ESPIRiT's matrix.
        """
        if not own:
            return SeriesCoils(mix, None)
        width = min(AMPLE_CENTRE, max(min(region.grid) for region in own))
        # Pictures that borrow one region must not count its noise many times over.
        regions = list({each.kspace.tobytes(): each for each in own if min(each.grid) >= width}.values())
        shape = min(each.grid[0] for each in regions), min(each.grid[1] for each in regions)
        centres = np.stack([mix.apply(resize(each.kspace, shape)) for each in regions])
        # The maps take the phase of the first centre, so that is made the principal component.
        flat = centres.reshape(len(centres), -1).astype(complex)
        components = np.linalg.eigh(flat.conj() @ flat.T)[1][:, ::-1].T.astype(np.complex64)
        centres = np.tensordot(components, centres, 1)
        others = [
            mix.apply(resize(each.kspace, shape))
            for each in near
            if np.all(np.greater_equal(each.grid, shape))
        ]
        maps = espirit(np.stack([*centres, *others]), self.scan.grid, self._noise)
        # Pictures that differ widen the signal's subspace, which can pass for an object that folds over.
        if (
            maps.ndim == 4
            and len(centres) > 1
            and espirit(centres[:1], self.scan.grid, self._noise).ndim == 3
        ):
            maps = maps[0]
        return SeriesCoils(mix, maps, regions[0].findings)
