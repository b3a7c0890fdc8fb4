"""Read a measurement as one Scan for each stack of slices, or for each slab."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.formats.hints import Hints
from mrrecon.formats.ismrmrd.grid import cartesian_grid
from mrrecon.formats.ismrmrd.header import Encoding
from mrrecon.formats.ismrmrd.placement import Placement
from mrrecon.formats.ismrmrd.readouts import COUNTERS, LINE, PARTITION, Flag, Readouts, most_common
from mrrecon.formats.ismrmrd.shots import ShotGathering
from mrrecon.formats.ismrmrd.sorting import VOLUME_COUNTERS, Volume, group_images, sort_readouts
from mrrecon.formats.ismrmrd.stacks import Stack, find_stacks
from mrrecon.formats.limits import require_images
from mrrecon.formats.noise import NoiseScan
from mrrecon.formats.stored import Arranged
from mrrecon.scan import Provenance, Scan, Slice

NO_ROWS = np.empty(0, np.intp)
# A scan may be stopped early, but one whose counters fill less than this share of their range is damaged.
LEAST_FILLED = 0.1
AXIS_NAMES = {LINE: "lines", PARTITION: "partitions", "contrast": "echoes", "phase": "cardiac phases"}


@dataclass(frozen=True)
class Lines:
    """Readouts of one encoding space, by slice counter and volume."""

    encoding: Encoding
    layout: Placement | ShotGathering
    images: dict[int, dict[Volume, Indices]]


class Measurement:
    def __init__(
        self, readouts: Readouts, hints: Hints, noise: NoiseScan | None, trajectory: Arranged | None
    ) -> None:
        hints.refuse(("axes", "origin"), "plain arrays", f"{readouts.path} is ISMRMRD")
        self._readouts, self._hints, self._trajectory = readouts, hints, trajectory
        self._roles = sort_readouts(readouts)
        siemens = readouts.header.is_siemens
        self._conjugate = siemens if hints.conjugate is None else hints.conjugate
        self._noise = noise or noise_scan(readouts, self._roles.coils)
        self._guesses = list(self._roles.guesses)
        self._warnings: list[str] = []
        if siemens and hints.conjugate is None:
            self._guesses.append("Siemens k-space is conjugated, or the image would be mirrored.")
        if self._noise is None and readouts.flagged(Flag.NOISE).any():
            self._warnings.append("The noise scan is from other coils than the image, and is not used.")

    def scans(self) -> Iterator[Scan]:
        for encoding, rows in self._by_space(self._roles.imaging):
            _require_supported(self._readouts, rows, encoding)
            imaging = self._imaging(encoding, rows)
            calibration = list(self._calibration_for(imaging))
            heads = {
                counter: self._readouts.heads[next(iter(volumes.values()))[0]]
                for counter, volumes in imaging.images.items()
            }
            for stack in find_stacks(heads, imaging.layout.grid, isinstance(imaging.layout, Placement)):
                yield self._scan(stack, imaging, calibration)

    def _by_space(self, rows: Indices) -> Iterator[tuple[Encoding, Indices]]:
        spaces = self._readouts.field("encoding_space_ref", rows)
        for space in np.unique(spaces):
            yield self._readouts.header.encodings[space], rows[spaces == space]

    def _imaging(self, encoding: Encoding, rows: Indices) -> Lines:
        readouts, hints = self._readouts, self._hints
        images = group_images(readouts, rows)
        _require_filled(readouts, images)
        if encoding.trajectory != "cartesian" or self._trajectory is not None:
            each = [rows for volumes in images.values() for rows in volumes.values()]
            shots = ShotGathering(readouts, each, encoding, self._conjugate, hints, self._trajectory)
            return Lines(encoding, shots, images)
        hints.refuse(("matrix", "trajectory_units"), "a trajectory", f"{readouts.path} is Cartesian")
        grid = cartesian_grid(encoding, _is_slab(readouts, rows, encoding))
        grid.require_within_limits(self._roles.coils, readouts.path)
        if len(hints.centre_line or ()) > 1 and not grid.is_slab:
            raise ConfigError(f"{readouts.path} has no partitions. Give --centre-line one number.")
        return Lines(
            encoding,
            Placement(readouts, rows, encoding, grid, self._conjugate, hints.centre_line or ()),
            images,
        )

    def _calibration_for(self, imaging: Lines) -> Iterator[Lines]:
        own = imaging.layout.grid
        for encoding, rows in self._by_space(
            self._roles.calibration if isinstance(imaging.layout, Placement) else NO_ROWS
        ):
            grid, axes = cartesian_grid(encoding, own.is_slab), 3 if own.is_slab else 2
            if grid == own:
                yield Lines(encoding, imaging.layout, group_images(self._readouts, rows))
            elif grid.is_slab == own.is_slab and np.allclose(
                grid.fov_mm[:axes], own.fov_mm[:axes], rtol=0.01
            ):
                grid.require_within_limits(self._roles.coils, self._readouts.path)
                placement = Placement(self._readouts, rows, encoding, grid, self._conjugate, image=own)
                yield Lines(encoding, placement, group_images(self._readouts, rows))
            else:
                self._warnings.append("Calibration lines with another field of view are not used.")

    def _scan(self, stack: Stack, imaging: Lines, calibration: list[Lines]) -> Scan:
        layout, grid = imaging.layout, imaging.layout.grid
        images = [imaging.images[counter] for counter in stack.counters]
        volumes = sorted({volume for image in images for volume in image})
        groups = [rows for image in images for rows in image.values()]

        def member(index: int) -> int:
            return 0 if grid.is_slab else index

        def read(volume: int, index: int) -> Slice:
            rows = images[member(index)].get(volumes[volume], NO_ROWS)
            return layout.read(rows, index, scan.name_of(volume, index))

        def references(volume: int, index: int) -> Iterator[Slice]:
            name, wanted = f"the calibration of {scan.name_of(volume, index)}", volumes[volume]
            for lines in calibration:
                if found := lines.images.get(stack.counters[member(index)]):
                    nearest = min(found, key=lambda other: np.abs(np.subtract(other, wanted)).tolist()[::-1])
                    yield lines.layout.read(found[nearest], index, name)

        def averages(volume: int, index: int) -> Iterator[Slice]:
            rows = images[member(index)].get(volumes[volume], NO_ROWS)
            counters = self._readouts.field("average", rows)
            for counter in np.unique(counters):
                yield layout.read(rows[counters == counter], index, scan.name_of(volume, index))

        is_averaged = any(np.ptp(self._readouts.field("average", rows)) for rows in groups)
        guesses, warnings = self._guesses + layout.guesses, self._warnings + layout.warnings
        if not stack.geometry.oriented:
            guesses.append("The scan has no usable geometry, so the orientation is marked unknown.")
        if missing := len(images) * len(volumes) - len(groups):
            warnings.append(f"The scan lacks {counted(missing, 'image')}; zeros are written instead.")
        if (travel := self._travel_mm(images)) > grid.voxel_mm[2]:
            warnings.append(f"A slice moves by {travel:.1f} mm during the scan; its first position is used.")
        varying = [
            axis for axis in range(len(VOLUME_COUNTERS)) if len({volume[axis] for volume in volumes}) > 1
        ]
        along = grid.image_shape[0] if isinstance(layout, Placement) else layout.shape[1]
        slab_bytes = 8 * self._roles.coils * along * sum(map(len, groups)) * grid.is_slab
        scan = Scan(
            path=self._readouts.path,
            provenance=self._provenance(imaging, np.concatenate(groups)),
            coils=self._roles.coils,
            shape=layout.shape,
            grid=layout.shape if isinstance(layout, Placement) else grid.shape[:2],
            slices=grid.image_shape[0 if stack.geometry.is_3d else 2] if grid.is_slab else len(images),
            volumes=tuple({VOLUME_COUNTERS[axis]: volume[axis] for axis in varying} for volume in volumes),
            geometry=stack.geometry,
            read=read,
            references=references,
            averages=averages if is_averaged and isinstance(layout, Placement) else None,
            cartesian=isinstance(layout, Placement),
            slab_bytes=slab_bytes,
            noise=self._noise_like(groups, averaged=isinstance(layout, Placement)),
            conjugated=self._conjugate,
            guesses=tuple(guesses),
            warnings=tuple(warnings),
        )
        return scan

    def _provenance(self, imaging: Lines, rows: Indices) -> Provenance:
        readouts, is_slab = self._readouts, imaging.layout.grid.is_slab
        counts = {
            AXIS_NAMES.get(name, f"{name}s"): len(np.unique(readouts.field(name, rows))) for name in COUNTERS
        }
        axes = {"coils": self._roles.coils, "samples": int(readouts.field("number_of_samples", rows).max())}
        axes |= {name: count for name, count in counts.items() if count > 1}
        if isinstance(imaging.layout, Placement):
            sampling = f"Cartesian {'3D' if is_slab else '2D'}"
        else:
            sampling = f"non-Cartesian {'stack' if is_slab else '2D'}"
        return Provenance(
            readouts.format, tuple(axes.items()), readouts.group, sampling, self._roles.set_aside
        )

    def _travel_mm(self, images: list[dict[Volume, Indices]]) -> float:
        positions = self._readouts.heads["position"]
        with np.errstate(all="ignore"):
            return max(
                float(np.ptp(positions[np.concatenate([*one.values()])], axis=0).max()) for one in images
            )

    def _noise_like(self, groups: list[Indices], averaged: bool) -> Complex | None:
        if self._noise is None:
            return None
        dwell_us = float(self._readouts.heads["sample_time_us"][groups[0][0]])
        samples = self._noise.like_kspace(self._roles.coils, dwell_us)
        if averaged:
            lines = (
                self._readouts.field(LINE, rows) << 16 | self._readouts.field(PARTITION, rows)
                for rows in groups
            )
            averages = np.concatenate([np.unique(one, return_counts=True)[1] for one in lines])
            samples = samples * np.float32(np.mean(1 / averages) ** 0.5)
        return samples.conj() if self._conjugate else samples


def noise_scan(readouts: Readouts, coils: int | None = None) -> NoiseScan | None:
    rows = np.flatnonzero(readouts.flagged(Flag.NOISE) & (readouts.heads["active_channels"] > 0))
    if len(rows):
        channels = readouts.field("active_channels", rows)
        rows = rows[channels == (coils or most_common(channels))]
    if not len(rows):
        return None
    discards = zip(readouts.field("discard_pre", rows), readouts.field("discard_post", rows), strict=True)
    kept = [
        data[:, before : data.shape[1] - after]
        for data, (before, after) in zip(readouts.samples(rows), discards, strict=True)
    ]
    dwell_us = float(readouts.heads["sample_time_us"][rows[0]])
    name = f"the noise scan in {readouts.path}"
    return NoiseScan(name, np.hstack(kept), dwell_us, readouts.header.noise_bandwidth)


def _is_slab(readouts: Readouts, rows: Indices, encoding: Encoding) -> bool:
    partitions, slices = (len(np.unique(readouts.field(name, rows))) for name in (PARTITION, "slice"))
    matrix = encoding.encoded.matrix
    # Some converters give the number of 2D slices as the third size.
    if (partitions > 1) != (matrix[2] > 1) and not (partitions == 1 and slices == matrix[2]):
        raise InputError(
            f"{readouts.path} is {'a 3D scan' if matrix[2] > 1 else '2D'} by its {shape_text(matrix)} "
            f"matrix, but its readouts lie in {counted(partitions, 'partition')}.\n"
            "Correct its header, or convert it again."
        )
    return partitions > 1


def _require_filled(readouts: Readouts, images: dict[int, dict[Volume, Indices]]) -> None:
    volumes, present = (
        len({volume for image in images.values() for volume in image}),
        sum(map(len, images.values())),
    )
    require_images(len(images), volumes, readouts.path)
    if present < LEAST_FILLED * len(images) * volumes:
        raise InputError(
            f"the counters of {readouts.path} promise {len(images)} slices in {volumes} volumes, but it "
            f"holds only {present} images.\nConvert the scan again."
        )


def _require_supported(readouts: Readouts, rows: Indices, encoding: Encoding) -> None:
    # Bipolar echoes reverse whole images. EPI alternates within one, whatever its header says.
    directions = 2 * readouts.field("contrast", rows) + readouts.flagged(Flag.REVERSED)[rows]
    alternates = len(np.unique(directions)) > len(np.unique(directions // 2))
    is_corrected = readouts.flagged(Flag.PHASE_CORRECTION).any() and encoding.trajectory == "cartesian"
    if encoding.trajectory == "epi" or (alternates and is_corrected):
        kind = "an EPI scan"
    elif max(encoding.multiband, readouts.header.multiband) > 1:
        kind = "a simultaneous multi-slice scan"
    else:
        return
    raise InputError(
        f"{readouts.path} is {kind}, which is not supported.\n"
        "Turn it into Cartesian 2D slices first, and save those as plain HDF5."
    )
