"""Read a measurement as one Scan for each stack of slices, or for each slab."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import InputError, counted
from mrrecon.parameters import SequenceParameters
from mrrecon.readers.containers.named_axes import NamedArray
from mrrecon.readers.hints import Hints
from mrrecon.readers.noise_scan import NoiseScan
from mrrecon.readers.readouts.calibration import CalibrationSources, PlacedLines
from mrrecon.readers.readouts.cartesian import CartesianLines
from mrrecon.readers.readouts.coverage import find_incomplete, incomplete_warning
from mrrecon.readers.readouts.epi.distortion import with_distortion
from mrrecon.readers.readouts.epi.lines import EchoPlanarLines
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.noncartesian import ShotLayout
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.references import without_reference_lines
from mrrecon.readers.readouts.sorting import Images, Volume, group_images, sort_readouts
from mrrecon.readers.readouts.stacks import Stack, find_stacks, slice_planes
from mrrecon.readers.readouts.stations import Station, find_stations
from mrrecon.readers.readouts.table import COUNTERS, VOLUME_COUNTERS, Flag, Readouts, most_common
from mrrecon.readers.readouts.units import in_millimetres, position_factor, position_guesses
from mrrecon.scan import Provenance, Scan, Slice
from mrrecon.storage.limits import require_images

NO_ROWS = np.empty(0, np.intp)
# A scan may be stopped early, but one that holds less than this share of the images that its slice and
# volume counters span is damaged.
LEAST_FILLED = 0.1
# The counters that the sidecar's `fourth_axis` knows by another name than the table does.
SIDECAR_NAMES = {"echo": "contrast", "cardiac_phase": "phase"}
# The counters whose plural, as the name of an axis, is not made by adding an s.
PLURALS = {"echo": "echoes", "cardiac_phase": "cardiac phases"}


@dataclass(frozen=True)
class PlacedImages:
    """The images of one encoding space at one table position, ready to be divided into stacks."""

    images: Images
    # Turns the rows of an image into k-space.
    layout: Placement | ShotLayout
    station: Station
    # None for a non-Cartesian scan.
    calibration: CalibrationSources | None
    # The factor that brings the readouts' positions to millimetres.
    to_mm: float
    notes: Notes

    @property
    def is_cartesian(self) -> bool:
        return isinstance(self.layout, Placement)


class Measurement:
    """The readouts of one measurement, sorted by their use, with what the user says about them."""

    def __init__(
        self, readouts: Readouts, hints: Hints, noise: NoiseScan | None, trajectory: NamedArray | None
    ) -> None:
        """Sort the readouts. A `noise` scan or a `trajectory` from another file replaces the scan's own."""
        hints.refuse(("axes", "origin"), "plain arrays", f"{readouts.path} is {readouts.vocabulary.format}")
        self._readouts, self._hints, self._trajectory = readouts, hints, trajectory
        self._notes = notes = Notes()
        notes.extend(readouts.notes)
        self._roles = sort_readouts(readouts, notes)
        if hints.corrects("reference") and trajectory is None:
            self._roles = without_reference_lines(readouts, self._roles, notes)
        protocol = readouts.protocol
        self._conjugate = protocol.needs_conjugation if hints.conjugate is None else hints.conjugate
        if protocol.needs_conjugation and hints.conjugate is None:
            notes.guesses.append(f"{protocol.vendor} k-space is conjugated, or the image would be mirrored.")
        self._noise = noise or noise_scan(readouts, self._roles.coils) or readouts.other_noise
        if self._noise is None and readouts.flagged(Flag.NOISE).any():
            notes.warnings.append("The noise scan is from other coils than the image, and is not used.")
        # With a trajectory from the user, no row is taken for EPI.
        roles = (
            self._roles if trajectory is None else replace(self._roles, imaging=NO_ROWS, calibration=NO_ROWS)
        )
        self._epi = EchoPlanarLines(readouts, roles, hints, self._conjugate, notes)
        self._readouts = self._epi.readouts

    def scans(self) -> Iterator[Scan]:
        """Yield a Scan for each stack, of each table position, of each encoding space."""
        readouts = self._readouts
        for encoding, rows in readouts.by_encoding(self._roles.imaging):
            _require_one_band(readouts, encoding)
            for station in find_stations(readouts, rows, self._hints.corrects("header")):
                placed = self._place(encoding, station)
                planes = slice_planes(readouts.table, _first_rows(placed.images), placed.to_mm)
                for stack in find_stacks(planes, placed.layout.grid, placed.is_cartesian):
                    yield self._scan(stack, placed)

    def _place(self, encoding: Encoding, station: Station) -> PlacedImages:
        """Group the rows of a station into images, and work out where their samples lie in k-space."""
        readouts, hints = self._readouts, self._hints
        images = group_images(readouts, station.rows)
        _require_filled(readouts, images)
        rescaled = in_millimetres(encoding, hints.corrects("header"))
        notes = Notes(
            [*self._notes.guesses, *station.notes.guesses, *rescaled.guesses],
            [*self._notes.warnings, *station.notes.warnings, *rescaled.warnings],
        )
        layout: Placement | ShotLayout
        if encoding.trajectory != "cartesian" or self._trajectory is not None:
            groups = [rows for volumes in images.values() for rows in volumes.values()]
            layout = ShotLayout(readouts, groups, rescaled.encoding, self._conjugate, hints, self._trajectory)
            calibration = None
        else:
            cartesian = CartesianLines(readouts, self._roles, hints, self._conjugate, notes)
            layout = cartesian.place_imaging(rescaled.encoding, station.rows)
            calibration_lines = list(cartesian.place_calibration(layout, encoding, station))
            calibration = CalibrationSources(PlacedLines(layout, images), calibration_lines)
        notes.extend(layout.notes)
        to_mm = 1.0
        if hints.corrects("header") and layout.grid.has_size:
            positions = readouts.table.position[list(_first_rows(images).values())].astype(float)
            to_mm = position_factor(positions, layout.grid.fov_mm[2], rescaled.factor)
        notes.guesses += position_guesses(to_mm)
        return PlacedImages(images, layout, station, calibration, to_mm, notes)

    def _scan(self, stack: Stack, placed: PlacedImages) -> Scan:
        """Make the Scan of one stack. The samples of a slice are read only when that slice is asked for.

        The Scan's functions take the number of a volume and the `index` of a slice, or of a slab's plane.
        """
        layout, grid = placed.layout, placed.layout.grid
        slices = [placed.images[counter] for counter in stack.counters]
        volumes = sorted({volume for images in slices for volume in images})
        groups = [rows for images in slices for rows in images.values()]
        incomplete = find_incomplete(self._readouts, layout, slices, volumes)

        def slice_of(index: int) -> int:
            """Give the place in `slices` of the Scan's slice `index`. The planes of a slab share one."""
            return 0 if grid.is_slab else index

        def rows_of(volume: int, index: int) -> Indices:
            """Give the rows of an image, which are none if it was never acquired."""
            return slices[slice_of(index)].get(volumes[volume], NO_ROWS)

        def read(volume: int, index: int) -> Slice:
            """Read the k-space of one image."""
            rows = rows_of(volume, index)
            data = layout.read(rows, index, scan.name_of(volume, index))
            return replace(data, findings=data.findings + self._epi.findings(rows))

        def references(volume: int, index: int) -> Iterator[Slice]:
            """Yield k-space from which the coil maps of one image can be estimated, best first."""
            if placed.calibration is None:
                return
            here, name = slice_of(index), f"the calibration of {scan.name_of(volume, index)}"
            # A slice that was cut short must not stop the others, so it may borrow a neighbour's maps.
            others = range(len(slices) if (volume, here) in incomplete else 0)
            neighbours = [stack.counters[other] for other in sorted(others, key=lambda n: abs(n - here))]
            yield from placed.calibration.read(stack.counters[here], volumes[volume], index, name, neighbours)

        def averages(volume: int, index: int) -> Iterator[Slice]:
            """Yield the k-space of each average of one image by itself."""
            rows = rows_of(volume, index)
            counters = self._readouts.column("average", rows)
            for counter in np.unique(counters):
                yield layout.read(rows[counters == counter], index, scan.name_of(volume, index))

        notes = Notes()
        notes.extend(placed.notes)
        if not stack.geometry.oriented:
            notes.guesses.append("The scan has no usable geometry, so the orientation is marked unknown.")
        if missing := len(slices) * len(volumes) - len(groups):
            notes.warnings.append(f"The scan lacks {counted(missing, 'image')}; zeros are written instead.")
        if incomplete:
            notes.warnings.append(incomplete_warning(incomplete, len(volumes), len(slices)))
        if (travel := self._slice_travel(slices) * placed.to_mm) > grid.voxel_mm[2]:
            notes.warnings.append(
                f"A slice moves by {travel:.1f} mm during the scan; its first position is used."
            )
        is_averaged = any(np.ptp(self._readouts.column("average", rows)) for rows in groups)
        # A slab's scratch space has this many complex64 values for each coil of each readout.
        readout_length = grid.image_shape[0] if placed.is_cartesian else layout.shape[1]
        parameters = _parameters_of(self._readouts.protocol.parameters, volumes)
        if self._epi.has(groups[0]):
            parameters = with_distortion(parameters, self._readouts, groups, grid)
        scan = Scan(
            path=self._readouts.path,
            provenance=self._provenance(placed, np.concatenate(groups)),
            coils=self._roles.coils,
            shape=layout.shape,
            grid=layout.shape if placed.is_cartesian else grid.shape[:2],
            slices=grid.image_shape[0 if stack.geometry.is_3d else 2] if grid.is_slab else len(slices),
            volumes=_volume_labels(volumes),
            geometry=replace(stack.geometry, table_position=placed.station.position),
            read=read,
            references=references,
            averages=averages if is_averaged and placed.is_cartesian else None,
            cartesian=placed.is_cartesian,
            slab_bytes=8 * self._roles.coils * readout_length * sum(map(len, groups)) * grid.is_slab,
            noise=self._scaled_noise(groups, averaged=placed.is_cartesian),
            conjugated=self._conjugate,
            guesses=tuple(dict.fromkeys(notes.guesses)),
            warnings=tuple(dict.fromkeys(notes.warnings)),
            parameters=parameters,
        )
        return scan

    def _provenance(self, placed: PlacedImages, rows: Indices) -> Provenance:
        """Describe how the rows of a stack are stored: the format, the sampling and the varying counters."""
        readouts, is_slab = self._readouts, placed.layout.grid.is_slab
        axes = {"coils": self._roles.coils, "samples": int(readouts.column("samples", rows).max())}
        for counter in COUNTERS:
            if (count := len(np.unique(readouts.column(counter, rows)))) > 1:
                axes[PLURALS.get(counter, f"{counter}s")] = count
        if placed.is_cartesian:
            sampling = f"{'EPI' if self._epi.has(rows) else 'Cartesian'} {'3D' if is_slab else '2D'}"
        else:
            sampling = f"non-Cartesian {'stack' if is_slab else '2D'}"
        return Provenance(
            readouts.format,
            tuple(axes.items()),
            readouts.dataset,
            sampling,
            self._roles.set_aside,
            has_readouts=True,
        )

    def _slice_travel(self, slices: list[dict[Volume, Indices]]) -> float:
        """Measure how far any slice moves along x, y or z during the scan, in the unit of its position."""
        positions = self._readouts.table.position
        rows_by_slice = (np.concatenate([*images.values()]) for images in slices)
        with np.errstate(all="ignore"):
            return max(float(np.ptp(positions[rows], axis=0).max()) for rows in rows_by_slice)

    def _scaled_noise(self, groups: list[Indices], averaged: bool) -> Complex | None:
        """Scale the noise scan (coils, samples) to the noise of one k-space sample. None if there is none.

        `groups` has the rows of each image. If repeats of a line are `averaged`, the variance is multiplied
        by the mean over all lines of 1/n, where n is the number of times that a line was acquired.
        """
        if self._noise is None:
            return None
        dwell_us = float(self._readouts.table.dwell_us[groups[0][0]])
        samples = self._noise.like_kspace(self._roles.coils, dwell_us) * np.float32(
            self._epi.noise_gain(groups[0])
        )
        if averaged:
            keys_by_image = map(self._readouts.phase_encode_keys, groups)
            repeats = np.concatenate([np.unique(keys, return_counts=True)[1] for keys in keys_by_image])
            samples = samples * np.float32(np.mean(1 / repeats) ** 0.5)
        return samples.conj() if self._conjugate else samples


def noise_scan(readouts: Readouts, coils: int | None = None) -> NoiseScan | None:
    """Join the noise readouts, without their discards, into one (coils, samples). None if there are none.

    Only those with this number of `coils` count, or by default those with the most common number.
    """
    rows = np.flatnonzero(readouts.flagged(Flag.NOISE) & (readouts.table.coils > 0))
    if len(rows):
        channels = readouts.column("coils", rows)
        rows = rows[channels == (coils or most_common(channels))]
    if not len(rows):
        return None
    discards = readouts.columns(("discard_first", "discard_last"), rows)
    kept = [
        data[:, before : data.shape[1] - after]
        for data, (before, after) in zip(readouts.samples(rows), discards, strict=True)
    ]
    dwell_us = float(readouts.table.dwell_us[rows[0]])
    name = f"the noise scan in {readouts.path}"
    return NoiseScan(name, np.hstack(kept), dwell_us, readouts.protocol.noise_bandwidth)


def _first_rows(images: Images) -> dict[int, int]:
    """Give for each slice counter the first row of its first volume, whose geometry stands for the slice."""
    return {counter: int(next(iter(volumes.values()))[0]) for counter, volumes in images.items()}


def _volume_labels(volumes: list[Volume]) -> tuple[dict[str, int], ...]:
    """Label each volume by the counters that vary among them, such as {"repetition": 0, "contrast": 1}."""
    varying = {
        axis: SIDECAR_NAMES.get(counter, counter)
        for axis, counter in enumerate(VOLUME_COUNTERS)
        if len({volume[axis] for volume in volumes}) > 1
    }
    return tuple({name: volume[axis] for axis, name in varying.items()} for volume in volumes)


def _parameters_of(parameters: SequenceParameters, volumes: list[Volume]) -> SequenceParameters:
    """Keep only the echo time of a scan's one echo, if it has just one, since its volumes then name none."""
    echoes = {volume[VOLUME_COUNTERS.index("echo")] for volume in volumes}
    if len(echoes) > 1:
        return parameters
    return replace(parameters, echo_times_s=parameters.echo_times_s[echoes.pop() :][:1])


def _require_filled(readouts: Readouts, images: Images) -> None:
    """Refuse counters that span too many images, or far more slices × volumes than the scan holds."""
    volumes = len({volume for by_volume in images.values() for volume in by_volume})
    present = sum(map(len, images.values()))
    require_images(len(images), volumes, readouts.path)
    if present < LEAST_FILLED * len(images) * volumes:
        raise InputError(
            f"the counters of {readouts.path} promise {len(images)} slices in {volumes} volumes, but it "
            f"holds only {present} images.\n{readouts.vocabulary.export_again}"
        )


def _require_one_band(readouts: Readouts, encoding: Encoding) -> None:
    """Refuse a simultaneous multi-slice scan, which would give a wrong image."""
    if encoding.multiband > 1:
        raise InputError(
            f"{readouts.path} is a simultaneous multi-slice scan, which is not supported.\n"
            "Turn it into Cartesian 2D slices first, and save those as plain HDF5."
        )
