"""Choose the virtual coils of a slice, and their maps."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from mrrecon.arrays import Complex, unit_norm
from mrrecon.calibration.centre import WIDEST, calibration_region, central_samples, no_calibration
from mrrecon.calibration.compression import compression
from mrrecon.calibration.espirit import espirit
from mrrecon.calibration.frames import references_of
from mrrecon.calibration.inversion import fit_coils, widened
from mrrecon.calibration.mixing import CoilMix
from mrrecon.calibration.redundancy import is_redundant, noise_bound
from mrrecon.calibration.survey import OUTER, Survey
from mrrecon.errors import InputError
from mrrecon.fourier import resize, to_kspace
from mrrecon.operators.acquisition import shares_of
from mrrecon.scan import Scan, Slice

# The planes of a 3D scan share their calibration with this many on each side, so that their maps agree.
NEIGHBOURS = 2
# Correlated noise hides partly in the image, so the bound counts only if it is clearly lower.
TRUSTED = 0.8


@dataclass(frozen=True)
class CoilCalibration:
    scan: Scan
    survey: Survey
    scale: float

    def virtual_slice(self, stored: Slice, volume: int, index: int) -> tuple[Slice, CoilMix]:
        """What the solver sees of a slice that is divided by the scale, and the mix that gives its coils.

        Each set of maps has unit norm at each pixel. One virtual coil needs none.
        """
        planes = {index: stored} | self._neighbours(volume, index)
        centre = self.survey.whitening.apply(np.hstack([central_samples(one) for one in planes.values()]))
        mix = self.survey.whitening.then(compression(centre, self._noise))
        virtual = Slice(mix.apply(stored.kspace), stored.mask, _given_maps(stored, mix), stored.trajectory)
        needs_maps = stored.maps is None and len(mix.forward) > 1
        if stored.trajectory is not None:
            virtual = _weighted(virtual if stored.maps is not None else _fitted(virtual, needs_maps))
        elif needs_maps:
            virtual = replace(virtual, maps=self._cartesian_maps(planes, volume, mix))
        if needs_maps and virtual.maps is None:
            raise no_calibration(stored, self.scan.name_of(volume, index))
        return virtual, mix

    def _region(self, stored: Slice, volume: int, index: int) -> Complex | None:
        return calibration_region(chain([stored], map(self.scaled, references_of(self.scan, volume, index))))

    def _cartesian_maps(self, planes: dict[int, Slice], volume: int, mix: CoilMix) -> Complex | None:
        own, *others = (self._region(stored, volume, index) for index, stored in planes.items())
        if own is None:
            return None
        alike = [mix.apply(one) for one in (own, *others) if one is not None and one.shape == own.shape]
        return espirit(np.stack(alike), self.scan.grid, self._noise)

    def _neighbours(self, volume: int, index: int) -> dict[int, Slice]:
        reach = NEIGHBOURS if self.scan.geometry.is_3d else 0
        near = range(max(index - reach, 0), min(index + reach + 1, self.scan.slices))
        return {other: self.scaled(self.scan.read(volume, other)) for other in near if other != index}

    def scaled(self, stored: Slice) -> Slice:
        return replace(stored, kspace=stored.kspace / np.float32(self.scale))

    @property
    def _noise(self) -> float:
        return self.survey.noise / self.scale


def with_noise_bounded(scan: Scan, found: Survey) -> Survey:
    """Where the coils can tell, the lower of the survey's estimate and their bound."""
    if found.noise_source != OUTER or not is_redundant(stored := scan.read(*found.typical)):
        return found
    calibration = CoilCalibration(scan, found, found.intensity)
    try:
        virtual, _ = calibration.virtual_slice(calibration.scaled(stored), *found.typical)
    except InputError:
        # The slice says so in its turn.
        return found
    bound = noise_bound(virtual) * found.intensity
    return (
        replace(found, noise=bound, noise_source="misfit of the coils")
        if bound < TRUSTED * found.noise
        else found
    )


def _given_maps(stored: Slice, mix: CoilMix) -> Complex | None:
    if stored.maps is None:
        return None
    maps = stored.maps / np.abs(stored.maps).max()
    return (
        unit_norm(mix.apply(maps))
        if maps.ndim == 3
        else np.stack([unit_norm(mix.apply(one)) for one in maps])
    )


def _fitted(data: Slice, needs_maps: bool) -> Slice:
    """With its shots in phase and in place, a canvas that holds the object, and maps on that canvas."""
    assert data.trajectory is not None
    fit = fit_coils(data.kspace, data.mask, data.trajectory)
    if fit is None:
        return data
    canvas = widened(data.trajectory.grid, fit.widening)
    centre = resize(to_kspace(fit.coils), (min(fit.coils.shape[1], WIDEST), min(fit.coils.shape[2], WIDEST)))
    return Slice(
        data.kspace * fit.alignment[:, None],
        data.mask,
        espirit(centre[None], canvas, noise=0) if needs_maps else None,
        replace(data.trajectory, points=fit.points, canvas=canvas),
    )


def _weighted(data: Slice) -> Slice:
    """Where shots crowd, their small disagreements would outweigh the rest of k-space."""
    assert data.trajectory is not None
    gains = np.sqrt(shares_of(data))
    return replace(data, kspace=data.kspace * gains, trajectory=replace(data.trajectory, gains=gains))
