"""Read a measurement as one Scan for each stack of slices, or for each slab."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import InputError, counted
from mrrecon.readers.containers.named_axes import Arranged
from mrrecon.readers.hints import Hints
from mrrecon.readers.noise_scan import NoiseScan
from mrrecon.readers.raw.ismrmrd.header import Encoding
from mrrecon.readers.readouts.calibration import CalibrationSources, PlacedLines
from mrrecon.readers.readouts.cartesian import CartesianLines, Notes
from mrrecon.readers.readouts.coverage import find_incomplete, incomplete_warning
from mrrecon.readers.readouts.noncartesian import ShotGathering
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.references import without_reference_lines
from mrrecon.readers.readouts.sorting import Images, Volume, group_images, sort_readouts
from mrrecon.readers.readouts.stacks import Stack, find_stacks
from mrrecon.readers.readouts.stations import Station, find_stations
from mrrecon.readers.readouts.table import (
    COUNTERS,
    LINE,
    PARTITION,
    VOLUME_COUNTERS,
    Flag,
    Readouts,
    most_common,
)
from mrrecon.readers.readouts.units import in_millimetres, position_factor, position_guesses
from mrrecon.scan import Provenance, Scan, Slice
from mrrecon.storage.limits import require_images

NO_ROWS = np.empty(0, np.intp)
# A scan may be stopped early, but one whose counters fill less than this share of their range is damaged.
LEAST_FILLED = 0.1
AXIS_NAMES = {LINE: "lines", PARTITION: "partitions", "contrast": "echoes", "phase": "cardiac phases"}


@dataclass(frozen=True)
class Lines:
    """The imaging readouts of one encoding space at one table position."""

    layout: Placement | ShotGathering
    images: Images
    station: Station
    # None for a non-Cartesian scan.
    calibration: CalibrationSources | None
    # The factor that brings the readouts' positions to millimetres.
    to_mm: float
    notes: Notes


class Measurement:
    def __init__(
        self, readouts: Readouts, hints: Hints, noise: NoiseScan | None, trajectory: Arranged | None
    ) -> None:
        hints.refuse(("axes", "origin"), "plain arrays", f"{readouts.path} is ISMRMRD")
        self._readouts, self._hints, self._trajectory = readouts, hints, trajectory
        self._roles = sort_readouts(readouts)
        if hints.corrects("reference") and trajectory is None:
            self._roles = without_reference_lines(readouts, self._roles)
        siemens = readouts.header.is_siemens
        self._conjugate = siemens if hints.conjugate is None else hints.conjugate
        self._noise = noise or noise_scan(readouts, self._roles.coils)
        self._guesses = list(self._roles.guesses)
        self._warnings = list(self._roles.warnings)
        if siemens and hints.conjugate is None:
            self._guesses.append("Siemens k-space is conjugated, or the image would be mirrored.")
        if self._noise is None and readouts.flagged(Flag.NOISE).any():
            self._warnings.append("The noise scan is from other coils than the image, and is not used.")

    def scans(self) -> Iterator[Scan]:
        """Yield a Scan for each stack, of each table position, of each encoding space."""
        for encoding, rows in self._readouts.by_space(self._roles.imaging):
            _require_supported(self._readouts, rows, encoding)
            for station in find_stations(self._readouts, rows, self._hints.corrects("header")):
                imaging = self._imaging(encoding, station)
                heads, layout = _first_heads(self._readouts, imaging.images), imaging.layout
                for stack in find_stacks(heads, layout.grid, isinstance(layout, Placement), imaging.to_mm):
                    yield self._scan(stack, imaging)

    def _imaging(self, stated: Encoding, station: Station) -> Lines:
        readouts, hints, rows = self._readouts, self._hints, station.rows
        images = group_images(readouts, rows)
        _require_filled(readouts, images)
        rescaled = in_millimetres(stated, hints.corrects("header"))
        notes = Notes(
            [*self._guesses, *station.guesses, *rescaled.guesses],
            [*self._warnings, *station.warnings, *rescaled.warnings],
        )
        layout: Placement | ShotGathering
        if stated.trajectory != "cartesian" or self._trajectory is not None:
            each = [rows for volumes in images.values() for rows in volumes.values()]
            layout = ShotGathering(
                readouts, each, rescaled.encoding, self._conjugate, hints, self._trajectory
            )
            sources = None
        else:
            cartesian = CartesianLines(readouts, self._roles, hints, self._conjugate, notes)
            layout = cartesian.place_imaging(rescaled.encoding, rows)
            calibration = list(cartesian.place_calibration(layout, stated, station))
            sources = CalibrationSources(PlacedLines(layout, images), calibration)
        to_mm = 1.0
        if hints.corrects("header") and layout.grid.has_size:
            positions = np.array(
                [head["position"] for head in _first_heads(readouts, images).values()], float
            )
            to_mm = position_factor(positions, layout.grid.fov_mm[2], rescaled.factor)
        notes.guesses += layout.guesses + position_guesses(to_mm)
        notes.warnings += layout.warnings
        return Lines(layout, images, station, sources, to_mm, notes)

    def _scan(self, stack: Stack, imaging: Lines) -> Scan:
        layout, grid = imaging.layout, imaging.layout.grid
        images = [imaging.images[counter] for counter in stack.counters]
        volumes = sorted({volume for image in images for volume in image})
        groups = [rows for image in images for rows in image.values()]
        incomplete = find_incomplete(self._readouts, layout, images, volumes)

        def member(index: int) -> int:
            return 0 if grid.is_slab else index

        def read(volume: int, index: int) -> Slice:
            rows = images[member(index)].get(volumes[volume], NO_ROWS)
            return layout.read(rows, index, scan.name_of(volume, index))

        def references(volume: int, index: int) -> Iterator[Slice]:
            if imaging.calibration is None:
                return
            own, name = member(index), f"the calibration of {scan.name_of(volume, index)}"
            # A slice that was cut short must not stop the others, so it may borrow a neighbour's maps.
            others = range(len(images) if (volume, own) in incomplete else 0)
            neighbours = [stack.counters[other] for other in sorted(others, key=lambda n: abs(n - own))]
            yield from imaging.calibration.read(stack.counters[own], volumes[volume], index, name, neighbours)

        def averages(volume: int, index: int) -> Iterator[Slice]:
            rows = images[member(index)].get(volumes[volume], NO_ROWS)
            counters = self._readouts.field("average", rows)
            for counter in np.unique(counters):
                yield layout.read(rows[counters == counter], index, scan.name_of(volume, index))

        is_averaged = any(np.ptp(self._readouts.field("average", rows)) for rows in groups)
        guesses, warnings = list(imaging.notes.guesses), list(imaging.notes.warnings)
        if not stack.geometry.oriented:
            guesses.append("The scan has no usable geometry, so the orientation is marked unknown.")
        if missing := len(images) * len(volumes) - len(groups):
            warnings.append(f"The scan lacks {counted(missing, 'image')}; zeros are written instead.")
        if incomplete:
            warnings.append(incomplete_warning(incomplete, len(volumes), len(images)))
        if (travel := self._travel(images) * imaging.to_mm) > grid.voxel_mm[2]:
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
            geometry=replace(stack.geometry, table_position=imaging.station.position),
            read=read,
            references=references,
            averages=averages if is_averaged and isinstance(layout, Placement) else None,
            cartesian=isinstance(layout, Placement),
            slab_bytes=slab_bytes,
            noise=self._noise_like(groups, averaged=isinstance(layout, Placement)),
            conjugated=self._conjugate,
            guesses=tuple(dict.fromkeys(guesses)),
            warnings=tuple(dict.fromkeys(warnings)),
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

    def _travel(self, images: list[dict[Volume, Indices]]) -> float:
        """Measure how far any slice moves during the scan, in the unit of the readouts' positions."""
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
            lines = map(self._readouts.places, groups)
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


def _first_heads(readouts: Readouts, images: Images) -> dict[int, Any]:
    """Give the header of one readout for each slice counter."""
    return {counter: readouts.heads[next(iter(volumes.values()))[0]] for counter, volumes in images.items()}


def _require_filled(readouts: Readouts, images: Images) -> None:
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
    flipped = readouts.flagged(Flag.REVERSED)
    is_corrected = readouts.flagged(Flag.PHASE_CORRECTION).any() and encoding.trajectory == "cartesian"
    images = group_images(readouts, rows).values() if is_corrected else ()
    alternates = any(flipped[own].any() != flipped[own].all() for one in images for own in one.values())
    if encoding.trajectory == "epi" or alternates:
        kind = "an EPI scan"
    elif max(encoding.multiband, readouts.header.multiband) > 1:
        kind = "a simultaneous multi-slice scan"
    else:
        return
    raise InputError(
        f"{readouts.path} is {kind}, which is not supported.\n"
        "Turn it into Cartesian 2D slices first, and save those as plain HDF5."
    )
