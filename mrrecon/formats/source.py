"""Open a scan by its content, together with the files given beside it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from mrrecon.errors import ConfigError, InputError
from mrrecon.formats.access import array_names, first_bytes, listing, open_hdf5, reading
from mrrecon.formats.companions import with_maps, with_masks
from mrrecon.formats.ismrmrd.reader import measurement_names, read_ismrmrd, read_noise
from mrrecon.formats.noise import NoiseScan
from mrrecon.formats.plain import companion, read_plain
from mrrecon.formats.stored import open_array
from mrrecon.scan import Scan


@dataclass(frozen=True)
class Source:
    path: Path
    # One for each volume. Of any other number, the last is for all volumes.
    masks: tuple[Path, ...] = ()
    maps: Path | None = None
    noise: Path | None = None
    # The k-space array, or the ISMRMRD group.
    dataset: str | None = None
    # None follows the vendor.
    conjugate: bool | None = None

    @property
    def files(self) -> dict[str, Path]:
        roles = ["mask"] if len(self.masks) == 1 else [f"mask {n}" for n in range(len(self.masks))]
        masks = dict(zip(roles, self.masks, strict=True))
        named = {"input": self.path, **masks, "maps": self.maps, "noise": self.noise}
        return {role: path for role, path in named.items() if path is not None}


@contextmanager
def open_stacks(source: Source) -> Iterator[list[Scan]]:
    """The stacks of slices in a file. Most files have one."""
    with ExitStack() as files:
        noise = None if source.noise is None else _open_noise(source.noise, files)
        maps = None if source.maps is None else open_array(source.maps, "maps", files)
        with reading(source.path):
            item = _find_kspace(source, files)
            if isinstance(item, h5py.Group):
                stacks = read_ismrmrd(source.path, item, noise, source.conjugate)
            elif source.conjugate:
                raise ConfigError(f"--conjugate applies to ISMRMRD, and {source.path} is plain HDF5.")
            else:
                scan = read_plain(source.path, item)
                stacks = [scan if noise is None else replace(scan, noise=noise.like_kspace(scan.coils))]
                maps = maps or companion(source.path, item, "maps")
        if masks := [open_array(path, "mask", files) for path in source.masks]:
            stacks = [with_masks(scan, masks) for scan in stacks]
        yield stacks if maps is None else [with_maps(scan, maps) for scan in stacks]


def _find_kspace(source: Source, files: ExitStack) -> h5py.Group | h5py.Dataset:
    path = source.path
    first_bytes(path)
    if not h5py.is_hdf5(path):
        raise InputError(
            f"{path} is not an HDF5 file. A scan must be ISMRMRD in HDF5, or HDF5 with a `kspace` array.\n"
            "Convert a vendor's file with its converter, such as siemens_to_ismrmrd, "
            "and an ISMRMRD stream with ismrmrd_stream_to_hdf5."
        )
    file = files.enter_context(open_hdf5(path))
    arrays = array_names(file)
    measurements = measurement_names(arrays)
    if source.dataset is not None:
        if source.dataset.strip("/") not in arrays + measurements:
            raise InputError(
                f"{path} has no `{source.dataset}`. Give --dataset one of: {listing(measurements or arrays)}."
            )
        return file[source.dataset]
    if len(measurements) > 1:
        raise InputError(
            f"{path} holds several measurements: {listing(measurements)}. Name one with --dataset."
        )
    if not measurements and "kspace" not in arrays:
        raise InputError(
            f"{path} has neither an ISMRMRD measurement nor a `kspace` array; it holds {listing(arrays)}.\n"
            "If one of these is the k-space, name it with --dataset."
        )
    return file[measurements[0] if measurements else "kspace"]


def _open_noise(path: Path, files: ExitStack) -> NoiseScan:
    first_bytes(path)
    with reading(path):
        if h5py.is_hdf5(path):
            file = files.enter_context(open_hdf5(path))
            if measurements := measurement_names(array_names(file)):
                for name in measurements:
                    if noise := read_noise(path, file[name]):
                        return noise
                raise InputError(f"{path} has no noise readouts. Give --noise the measurement that has them.")
    stored = open_array(path, "noise", files)
    return NoiseScan(str(stored), stored.read_complex())
