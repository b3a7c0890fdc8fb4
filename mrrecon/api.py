"""The Python interface. NumPy loads only when a function is called, which keeps the command's help quick."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mrrecon.errors import ConfigError, InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    from mrrecon.methods.shared.method import Method
    from mrrecon.readers.hints import Hints

File = str | os.PathLike[str]

OUT_OF_RANGE = "give at least one scan, at least one job, and slices that count from zero."


class Reconstruction(NamedTuple):
    """What `mrrecon recon` would have written."""

    #: Magnitudes, as (rows, cols, slices), with any echoes and repetitions on a fourth axis.
    image: NDArray[np.float32]
    #: The phase of each voxel, in radians.
    phase: NDArray[np.float32]
    #: The columns of the convergence log, by name.
    log: dict[str, NDArray[np.float64]]
    #: The settings, what each `auto` became, the noise level, guesses and warnings.
    sidecar: dict[str, Any]


def reconstruct(
    kspace: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    trajectory: ArrayLike | None = None,
    config: File | None = None,
    settings: Mapping[str, Any] | None = None,
    axes: str | None = None,
    origin: str | None = None,
    matrix: tuple[int, int] | None = None,
    trajectory_units: str | float | None = None,
    jobs: int | None = None,
    no_correct: str | Sequence[str] = (),
    centre_line: int | tuple[int, int] | None = None,
) -> Reconstruction:
    """Reconstruct centred k-space: (slices, coils, rows, cols), (slices, rows, cols) or (rows, cols).

    The arrays are laid out as in a plain HDF5 scan, and the result has the bits that `mrrecon recon` gives
    for that scan. The arrays are not changed, and are never written to disk. `axes` names another layout,
    such as "coils,rows,cols". `centre_line` and `matrix` place k-space that is stored without its missing
    lines. The other arguments are those of `reconstruct_file`.

    Raises `ConfigError` for bad settings, and `InputError` for bad arrays or a failed run.
    """
    import numpy as np
    from threadpoolctl import threadpool_limits

    from mrrecon.jobs.workers import available_cores
    from mrrecon.recon.in_memory import reconstruct_arrays

    given = {"kspace": kspace, "mask": mask, "maps": maps, "trajectory": trajectory, "noise": noise}
    arrays = {name: np.asarray(array) for name, array in given.items() if array is not None}
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise InputError(f"the {name} holds {array.dtype} values. Give an array of numbers.")
    if jobs is not None and jobs < 1:
        raise ConfigError(OUT_OF_RANGE)
    hints = _hints(None, None, axes, origin, centre_line, matrix, trajectory_units, no_correct)
    method = _method(config, settings)
    with threadpool_limits(1):
        output = reconstruct_arrays(arrays, hints, method, jobs or available_cores())
    volumes = slice(None) if output.image.shape[3] > 1 else 0
    return Reconstruction(output.image[..., volumes], output.phase[..., volumes], output.log, output.sidecar)


def reconstruct_file(
    scan: File | Sequence[File],
    output: File,
    *,
    mask: File | None = None,
    maps: File | None = None,
    noise: File | None = None,
    trajectory: File | None = None,
    config: File | None = None,
    settings: Mapping[str, Any] | None = None,
    dataset: str | None = None,
    axes: str | None = None,
    origin: str | None = None,
    centre_line: int | tuple[int, int] | None = None,
    conjugate: bool | None = None,
    matrix: tuple[int, int] | None = None,
    trajectory_units: str | float | None = None,
    slices: tuple[int, int] | None = None,
    phase: bool = False,
    edges: bool = False,
    jobs: int | None = None,
    overwrite: bool = False,
    no_correct: str | Sequence[str] = (),
    sequence: File | None = None,
) -> Path:
    """Do what `mrrecon recon SCAN -o OUTPUT` does, silently, and return the image's path.

    Several scans are contrasts of one subject. `config` is a preset's name, a YAML file or a sidecar, and
    `settings` lie over it as `--set` does: {"method": "artur", "beta.start": 10}. `slices` is a start and an
    end. The other arguments are the options of their name. Guesses and warnings are in the sidecar.

    Raises `ConfigError` for bad settings, and `InputError` for a bad input or a failed run.
    """
    from threadpoolctl import threadpool_limits

    from mrrecon.config.loading import as_overrides
    from mrrecon.jobs.runner import no_progress
    from mrrecon.readers.source import Source
    from mrrecon.recon import run
    from mrrecon.recon.stacks import Selection
    from mrrecon.request import make_request
    from mrrecon.results import Extras

    scans = [scan] if isinstance(scan, str | os.PathLike) else scan
    if not scans or (jobs is not None and jobs < 1) or (slices is not None and slices[0] < 0):
        raise ConfigError(OUT_OF_RANGE)
    hints = _hints(dataset, conjugate, axes, origin, centre_line, matrix, trajectory_units, no_correct)
    masks = () if mask is None else (Path(mask),)
    maps, noise, trajectory = (None if file is None else Path(file) for file in (maps, noise, trajectory))
    seq_file = None if sequence is None else Path(sequence)
    sources = [Source(Path(path), masks, maps, noise, trajectory, hints, sequence=seq_file) for path in scans]
    files = [source.files for source in sources]
    name, overrides = None if config is None else os.fspath(config), as_overrides(settings or {})
    request = make_request(Path(output), files, name, overrides, Extras(phase, edges), overwrite, jobs)
    with threadpool_limits(1):
        run.reconstruct(request, Selection(sources, *(slices or ())), no_progress)
    return request.output


def _method(config: File | None, settings: Mapping[str, Any] | None) -> Method:
    """Load a preset, a YAML file or a sidecar, and lay `settings` over it as `--set` does."""
    from mrrecon.config.loading import as_overrides, load_settings

    return load_settings(None if config is None else os.fspath(config), as_overrides(settings or {}))


def _hints(
    dataset: str | None,
    conjugate: bool | None,
    axes: str | None,
    origin: str | None,
    centre_line: int | tuple[int, int] | None,
    matrix: tuple[int, int] | None,
    trajectory_units: str | float | None,
    no_correct: str | Sequence[str],
) -> Hints:
    """Check the keywords that describe a scan as the command checks its options, with the same errors."""
    from mrrecon.readers.options import parse_hints

    numbers = (_as_option(centre_line), _as_option(matrix), _as_option(trajectory_units))
    corrections = [no_correct] if isinstance(no_correct, str) else no_correct
    return parse_hints(dataset, conjugate, axes, origin, *numbers, corrections)


def _as_option(value: object) -> str | None:
    """Write a keyword's value as it would be typed on the command line, such as (64, 48) as "64,48"."""
    if value is None:
        return None
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
