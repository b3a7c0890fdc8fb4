"""Open a scan, whatever its format, together with the mask, maps, noise and trajectory given beside it.

This is the way into the readers: `open_stacks` for files, and `open_given_arrays` for arrays in memory.
A file's format is told by its content, never by its name. Only Bruker's samples have no content to tell by.
The larger readers are imported only for their own files, so that a run starts sooner.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from mrrecon.errors import ConfigError, InputError
from mrrecon.readers.arrays.maps import with_maps
from mrrecon.readers.arrays.masks import with_masks
from mrrecon.readers.arrays.noncartesian import StoredTrajectory
from mrrecon.readers.arrays.reader import read_array
from mrrecon.readers.arrays.trajectory_columns import with_named_columns
from mrrecon.readers.containers.archive import (
    SYNONYMS,
    Archive,
    archive_in_memory,
    array_for,
    open_archive,
    open_array,
    require_archive,
)
from mrrecon.readers.containers.bart import bart_pair
from mrrecon.readers.containers.hdf5_links import linked_files
from mrrecon.readers.containers.named_axes import as_complex
from mrrecon.readers.encoding.trajectories import arrange_trajectory
from mrrecon.readers.foreign import not_a_scan
from mrrecon.readers.hints import Hints
from mrrecon.readers.noise_scan import NoiseScan
from mrrecon.readers.prepared_input import IN_MEMORY, NOT_PREPARED, PreparedInput
from mrrecon.readers.raw.bruker.study import require_one_scan
from mrrecon.readers.raw.ismrmrd.hdf5 import measurement_names, open_ismrmrd_group
from mrrecon.readers.raw.ismrmrd.stream import is_stream, open_stream
from mrrecon.readers.raw.pulseq.beside import require_labels, sequence_beside
from mrrecon.readers.raw.siemens.measurements import is_siemens
from mrrecon.readers.readouts.table import Readouts
from mrrecon.scan import Scan
from mrrecon.storage.reading import digest, first_bytes, listing, reading
from mrrecon.storage.scan_folders import files_beside, is_samples_file, samples_file
from mrrecon.version import __version__

# The path of a scan that is given as arrays. No such file is opened. Its `name` serves the sidecar, and the
# whole is unusual enough to be found in a message and replaced by its first part.
GIVEN_ARRAYS = Path("the given arrays", "arrays")


@dataclass(frozen=True)
class Source:
    """The file of a scan, the files that the user gave beside it, and how to read them."""

    path: Path
    # One mask for all volumes, or one for each. Of any other number, only the last is used.
    masks: tuple[Path, ...] = ()
    # Each of these three replaces what the scan's own file has.
    maps: Path | None = None
    noise: Path | None = None
    trajectory: Path | None = None
    hints: Hints = field(default_factory=Hints)
    # The cache of what takes a pass over the whole file.
    prepared: PreparedInput = NOT_PREPARED
    # The Pulseq sequence that the user named.
    sequence: Path | None = None

    @cached_property
    def sequence_file(self) -> Path | None:
        """The sequence that was named, or else STEM.seq beside raw data that are given no trajectory."""
        return self.sequence or (sequence_beside(self.path) if self.trajectory is None else None)

    def __post_init__(self) -> None:
        # A Bruker scan goes by its samples, so that its folder and its `fid` make the same output.
        object.__setattr__(self, "path", samples_file(self.path))

    def prepared_key(self) -> str:
        """Make a name for this source's cache, which changes whenever what is cached might.

        It covers the scan, its trajectory and sequence, the files that they link to, the hints and mrrecon's
        version. Masks, maps and noise do not enter the cached arrays.
        """
        require_one_scan(self.path)
        roles = ("input", "trajectory", "sequence")
        read = [path for role, path in self.files.items() if role.startswith(roles)]
        linked = [other for path in read for other in linked_files(path)]
        return digest([*read, *linked], self.hints, __version__)

    @property
    def files(self) -> dict[str, Path]:
        """Every file of the source by its role, such as "input", "mask 1" or "maps".

        A BART array is two files, and its .hdr has a role such as "input header".
        """
        roles = ["mask"] if len(self.masks) == 1 else [f"mask {n}" for n in range(len(self.masks))]
        masks = dict(zip(roles, self.masks, strict=True))
        named = {
            "input": self.path,
            **masks,
            "maps": self.maps,
            "noise": self.noise,
            "trajectory": self.trajectory,
        }
        files: dict[str, Path] = {}
        for role, path in named.items():
            if path is not None:
                files |= dict(zip((role, f"{role} header"), bart_pair(path) or [path], strict=False))
        files |= {f"input {name}": path for name, path in files_beside(self.path).items()}
        return files if self.sequence_file is None else files | {"sequence": self.sequence_file}


@contextmanager
def open_stacks(source: Source) -> Iterator[list[Scan]]:
    """Open a source, and yield a `Scan` for each stack of slices in it. Most files have one.

    Each stack becomes an image of its own. Slices are read on demand, so only within the block.
    """
    with ExitStack() as files:
        noise = None if source.noise is None else _open_noise(source.noise, files)
        maps = None if source.maps is None else open_array(source.maps, "maps", files)
        trajectory = None
        if source.trajectory is not None:
            trajectory = _open_trajectory(source.trajectory, source.hints, files)
        with reading(source.path):
            contents = open_scan(
                source.path, source.hints.dataset, files, source.prepared, source.hints.corrects("gain")
            )
            contents = _with_sequence(contents, source)
            stacks = _stacks_in(contents, source.hints, source.prepared, noise, trajectory, maps is None)
        if masks := [open_array(path, "mask", files) for path in source.masks]:
            stacks = [with_masks(scan, masks) for scan in stacks]
        yield stacks if maps is None else [with_maps(scan, maps) for scan in stacks]


@contextmanager
def open_given_arrays(arrays: Mapping[str, NDArray[Any]], hints: Hints) -> Iterator[Scan]:
    """Open numeric arrays in memory as a scan, without creating a file or changing the arrays.

    `arrays` has `kspace`, and any of `mask`, `maps`, `trajectory` and `noise`. The scan is the one that
    `open_stacks` gives for an HDF5 file of these arrays, with that file as --noise if it has `noise`.
    Its path is GIVEN_ARRAYS. An error that leaves the block says "the given arrays" in place of the path.
    """
    archive = archive_in_memory(GIVEN_ARRAYS, arrays)
    try:
        with reading(archive.path):
            noise = _noise_array(archive) if "noise" in arrays else None
            (scan,) = _stacks_in(archive, hints, IN_MEMORY, noise, trajectory=None, use_maps_in_file=True)
        yield scan
    except (InputError, ConfigError) as error:
        raise type(error)(str(error).replace(str(GIVEN_ARRAYS), str(GIVEN_ARRAYS.parent))) from None


def _with_sequence(contents: Readouts | Archive, source: Source) -> Readouts | Archive:
    """Describe raw data by the source's Pulseq sequence, if it has one, and refuse those that need one."""
    if source.sequence_file is None:
        if isinstance(contents, Readouts) and source.trajectory is None:
            require_labels(contents)
        return contents
    if not isinstance(contents, Readouts):
        raise ConfigError(f"--sequence is for raw data, and {source.path} holds arrays. Leave it out.")
    from mrrecon.readers.raw.pulseq.sequence import with_sequence

    return with_sequence(contents, source.sequence_file)


def _stacks_in(
    contents: Readouts | Archive,
    hints: Hints,
    prepared: PreparedInput,
    noise: NoiseScan | None,
    trajectory: StoredTrajectory | None,
    use_maps_in_file: bool,
) -> list[Scan]:
    """Make a scan of each stack of slices in a table of readouts, or of the one stack in a file of arrays.

    `noise` and `trajectory` are those that the user gave, if any. They replace the file's own.
    """
    if isinstance(contents, Readouts):
        from mrrecon.readers.readouts.scans import Measurement

        points = None if trajectory is None else arrange_trajectory(trajectory.points)
        stacks = list(Measurement(contents, hints, noise, points).scans())
    else:
        scan = read_array(contents, hints, trajectory, use_maps_in_file, prepared)
        stacks = [scan if noise is None else replace(scan, noise=noise.like_kspace(scan.coils))]
    guesses = () if trajectory is None else trajectory.guesses
    return [
        replace(scan, guesses=(*scan.guesses, *guesses), uncorrected=hints.no_correct or ())
        for scan in stacks
    ]


def count_stacks(source: Source) -> int:
    """Count the stacks of slices in a source, and so its images. One that cannot be opened has none."""
    try:
        with open_stacks(source) as stacks:
            return len(stacks)
    except (InputError, ConfigError):
        return 0


def looks_like_a_scan(path: Path) -> bool:
    """Tell by its first bytes whether a file is HDF5, MATLAB, .npy, an ISMRMRD stream or Siemens data."""
    try:
        start = first_bytes(path)
    except InputError:
        return False
    return start.startswith((b"\x89HDF", b"MATLAB ", b"\x93NUMPY")) or is_stream(start) or is_siemens(start)


def open_scan(
    path: Path,
    dataset: str | None,
    files: ExitStack,
    prepared: PreparedInput = NOT_PREPARED,
    evens_gain: bool = True,
) -> Readouts | Archive:
    """Open a scan's file as a table of readouts if it is raw data, and otherwise as a file of named arrays.

    `dataset` is --dataset, which chooses among the measurements or the arrays of a file. Whatever is
    opened stays open until `files` is closed. `evens_gain` is the correction "gain" of a Siemens file.
    """
    require_one_scan(path)
    if is_samples_file(path):
        from mrrecon.readers.raw.bruker.reader import open_bruker

        return open_bruker(path, dataset, files, prepared)
    archive = open_archive(path, files)
    if archive is None:
        if is_siemens(first_bytes(path)):
            from mrrecon.readers.raw.siemens.reader import open_siemens

            return open_siemens(path, dataset, files, prepared, evens_gain)
        if not is_stream(first_bytes(path)):
            raise not_a_scan(path, first_bytes(path))
        if dataset is not None:
            raise InputError(f"{path} is an ISMRMRD stream, and has no `{dataset}`. Leave out --dataset.")
        return open_stream(path, files, prepared)
    measurements = measurement_names(archive.datasets)
    # Links may give one measurement several names.
    tables = archive.distinct(f"{group}/data".lstrip("/") for group in measurements)
    if dataset is None and len(tables) > 1:
        raise InputError(
            f"{path} holds several measurements: {listing(measurements)}. Name one with --dataset."
        )
    name = next(iter(measurements), None) if dataset is None else dataset.strip("/")
    if name is not None and name in measurements:
        return open_ismrmrd_group(path, archive.datasets, name, files, prepared)
    if measurements and name not in archive.arrays:
        raise InputError(f"{path} has no `{dataset}`. Give --dataset one of: {listing(measurements)}.")
    return archive


def _open_trajectory(path: Path, hints: Hints, files: ExitStack) -> StoredTrajectory:
    """Open the file of --trajectory, with the density weights that it may hold too."""
    archive = require_archive(path, "trajectory", files)
    density = archive.named("density", *SYNONYMS["density"])
    trajectory = StoredTrajectory(
        array_for(archive, "trajectory"), None if density is None else archive.open(density, "density")
    )
    return with_named_columns(trajectory) if hints.corrects("trajectory-columns") else trajectory


def _noise_array(archive: Archive) -> NoiseScan:
    """Read the noise scan in a file of arrays, dropping its axes of length 1."""
    stored = array_for(archive, "noise")
    return NoiseScan(str(stored), as_complex(stored.read()).squeeze())


def _open_noise(path: Path, files: ExitStack) -> NoiseScan:
    """Read the file of --noise: an array, or the first measurement in it that has noise readouts."""
    from mrrecon.readers.raw.siemens.reader import siemens_noise
    from mrrecon.readers.readouts.scans import noise_scan

    with reading(path):
        start = b"" if bart_pair(path) else first_bytes(path)
        if is_siemens(start):
            noises = iter([siemens_noise(path, files)])
        elif is_stream(start):
            noises = iter([noise_scan(open_stream(path, files, NOT_PREPARED))])
        else:
            archive = require_archive(path, "noise", files)
            names = measurement_names(archive.datasets)
            if not names:
                return _noise_array(archive)
            noises = (
                noise_scan(open_ismrmrd_group(path, archive.datasets, name, files, NOT_PREPARED))
                for name in names
            )
        if noise := next(filter(None, noises), None):
            return noise
    raise InputError(f"{path} has no noise readouts. Give --noise the measurement that has them.")
