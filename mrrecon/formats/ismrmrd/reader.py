"""Read a Cartesian 2D measurement as one Scan for each stack of slices."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.formats.ismrmrd.grid import grid_of
from mrrecon.formats.ismrmrd.header import Encoding, Header, parse_header
from mrrecon.formats.ismrmrd.placement import LINE, Placement
from mrrecon.formats.ismrmrd.readouts import Flag, Readouts, most_common
from mrrecon.formats.ismrmrd.sorting import VOLUME_COUNTERS, Volume, group_images, sort_readouts
from mrrecon.formats.ismrmrd.stacks import Stack, find_stacks
from mrrecon.formats.noise import NoiseScan
from mrrecon.scan import Scan, Slice

NO_ROWS = np.empty(0, np.intp)


@dataclass(frozen=True)
class Lines:
    """Readouts of one encoding space, by slice counter and volume."""

    placement: Placement
    images: dict[int, dict[Volume, Indices]]


def measurement_names(arrays: list[str]) -> list[str]:
    """The groups, of whatever name, that hold both a header and readouts."""
    groups = (name.removesuffix("/xml") for name in arrays if name.endswith("/xml"))
    return [group for group in groups if f"{group}/data" in arrays]


def read_noise(path: Path, group: h5py.Group) -> NoiseScan | None:
    return _noise_scan(Readouts(path, group["data"]), _read_header(path, group))


def read_ismrmrd(
    path: Path, group: h5py.Group, noise: NoiseScan | None, conjugate: bool | None
) -> list[Scan]:
    measurement = Measurement(_read_header(path, group), Readouts(path, group["data"]), noise, conjugate)
    return list(measurement.scans())


class Measurement:
    def __init__(
        self, header: Header, readouts: Readouts, noise: NoiseScan | None, conjugate: bool | None
    ) -> None:
        self._header = header
        self._readouts = readouts
        self._roles = sort_readouts(readouts, header)
        self._siemens = "siemens" in header.vendor
        self._conjugate = self._siemens if conjugate is None else conjugate
        self._noise = noise or _noise_scan(readouts, header, self._roles.coils)
        self._guesses = list(self._roles.guesses)
        self._warnings: list[str] = []
        if self._siemens and conjugate is None:
            self._guesses.append("Siemens k-space is conjugated, or the image would be mirrored.")
        if self._noise is None and readouts.flagged(Flag.NOISE).any():
            self._warnings.append("The noise scan is from other coils than the image, and is not used.")

    def scans(self) -> Iterator[Scan]:
        for encoding, rows in self._by_space(self._roles.imaging):
            _require_supported(self._readouts, rows, encoding)
            imaging = self._lines(encoding, rows)
            calibration = list(self._calibration_for(imaging))
            heads = {
                counter: self._readouts.heads[next(iter(volumes.values()))[0]]
                for counter, volumes in imaging.images.items()
            }
            for stack in find_stacks(heads, imaging.placement.grid):
                yield self._scan(stack, imaging, calibration)

    def _by_space(self, rows: Indices) -> Iterator[tuple[Encoding, Indices]]:
        spaces = self._readouts.field("encoding_space_ref", rows)
        for space in np.unique(spaces):
            yield self._header.encodings[space], rows[spaces == space]

    def _lines(self, encoding: Encoding, rows: Indices) -> Lines:
        placement = Placement(self._readouts, rows, encoding, self._siemens, self._conjugate)
        return Lines(placement, group_images(self._readouts, rows))

    def _calibration_for(self, imaging: Lines) -> Iterator[Lines]:
        for encoding, rows in self._by_space(self._roles.calibration):
            grid = grid_of(encoding)
            if grid == imaging.placement.grid:
                yield Lines(imaging.placement, group_images(self._readouts, rows))
            elif np.allclose(grid.fov_mm, imaging.placement.grid.fov_mm, rtol=0.01):
                yield self._lines(encoding, rows)
            else:
                self._warnings.append("Calibration lines with another field of view are not used.")

    def _scan(self, stack: Stack, imaging: Lines, calibration: list[Lines]) -> Scan:
        path, placement = self._readouts.path, imaging.placement
        images = [imaging.images[counter] for counter in stack.counters]
        volumes = sorted({volume for image in images for volume in image})
        groups = [rows for image in images for rows in image.values()]

        def read(volume: int, index: int) -> Slice:
            return placement.assemble(
                images[index].get(volumes[volume], NO_ROWS), scan.name_of(volume, index)
            )

        def references(volume: int, index: int) -> Iterator[Slice]:
            name, wanted = f"the calibration of {scan.name_of(volume, index)}", volumes[volume]
            for lines in calibration:
                if found := lines.images.get(stack.counters[index]):
                    nearest = min(found, key=lambda other: np.abs(np.subtract(other, wanted)).tolist()[::-1])
                    yield lines.placement.assemble(found[nearest], name)
            # Repetitions that shift their lines fill the centre between them.
            repeats = [rows for other, rows in images[index].items() if other[1:] == wanted[1:]]
            if len(repeats) > 1:
                yield placement.assemble(np.sort(np.concatenate(repeats)), name)

        guesses, warnings = self._guesses + placement.guesses, self._warnings + placement.warnings
        if not stack.geometry.oriented:
            guesses.append("The scan has no usable geometry, so the orientation is marked unknown.")
        if missing := len(images) * len(volumes) - len(groups):
            warnings.append(f"The scan lacks {counted(missing, 'image')}; zeros are written instead.")
        if (travel := self._travel_mm(images)) > placement.grid.thickness_mm:
            warnings.append(f"A slice moves by {travel:.1f} mm during the scan; its first position is used.")
        varying = [
            axis for axis in range(len(VOLUME_COUNTERS)) if len({volume[axis] for volume in volumes}) > 1
        ]
        scan = Scan(
            path=path,
            coils=self._roles.coils,
            shape=placement.grid.shape,
            slices=len(images),
            volumes=tuple({VOLUME_COUNTERS[axis]: volume[axis] for axis in varying} for volume in volumes),
            geometry=stack.geometry,
            read=read,
            references=references,
            noise=self._noise_like(groups),
            conjugated=self._conjugate,
            guesses=tuple(guesses),
            warnings=tuple(warnings),
        )
        return scan

    def _travel_mm(self, images: list[dict[Volume, Indices]]) -> float:
        positions = self._readouts.heads["position"]
        with np.errstate(all="ignore"):
            return max(
                float(np.ptp(positions[np.concatenate([*one.values()])], axis=0).max()) for one in images
            )

    def _noise_like(self, groups: list[Indices]) -> Complex | None:
        if self._noise is None:
            return None
        dwell_us = float(self._readouts.heads["sample_time_us"][groups[0][0]])
        lines = (self._readouts.field(LINE, rows) for rows in groups)
        averages = np.concatenate([np.unique(one, return_counts=True)[1] for one in lines])
        samples = self._noise.like_kspace(self._roles.coils, dwell_us) * np.float32(
            np.mean(1 / averages) ** 0.5
        )
        return samples.conj() if self._conjugate else samples


def _read_header(path: Path, group: h5py.Group) -> Header:
    stored = np.ravel(group["xml"][()])
    return parse_header(path, bytes(stored[0]) if stored.size else b"")


def _noise_scan(readouts: Readouts, header: Header, coils: int | None = None) -> NoiseScan | None:
    rows = np.flatnonzero(readouts.flagged(Flag.NOISE))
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
    return NoiseScan(f"the noise scan in {readouts.path}", np.hstack(kept), dwell_us, header.noise_bandwidth)


def _require_supported(readouts: Readouts, rows: Indices, encoding: Encoding) -> None:
    # Bipolar echoes reverse whole images. EPI alternates within one, whatever its header says.
    directions = np.column_stack([readouts.flagged(Flag.REVERSED)[rows], readouts.field("contrast", rows)])
    alternates = len(np.unique(directions, axis=0)) > len(np.unique(directions[:, 1]))
    if encoding.trajectory == "epi" or (alternates and readouts.flagged(Flag.PHASE_CORRECTION).any()):
        kind = "an EPI scan"
    elif encoding.trajectory != "cartesian":
        kind = f"a non-Cartesian scan ({encoding.trajectory})"
    elif encoding.multiband > 1:
        kind = "a simultaneous multi-slice scan"
    elif encoding.encoded.matrix[2] > 1 or np.ptp(readouts.field("kspace_encode_step_2", rows)):
        kind = f"a 3D scan ({shape_text(encoding.encoded.matrix)})"
    else:
        return
    raise InputError(
        f"{readouts.path} is {kind}, which is not supported.\n"
        "Turn it into Cartesian 2D slices first, and save those as plain HDF5."
    )
