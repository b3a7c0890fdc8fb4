"""The Python interface. NumPy loads only when a function is called, which keeps the command's help quick."""

from __future__ import annotations

import gc
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mrrecon.errors import ConfigError, InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

File = str | os.PathLike[str]


class Reconstruction(NamedTuple):
    """What `mrrecon recon` would have written."""

    #: Magnitudes, as (rows, cols, slices), with any echoes and repetitions on a fourth axis.
    image: NDArray[np.float32]
    #: In radians.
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

    The arrays are those of a plain HDF5 scan, and pass through a temporary one. `axes` names another
    layout, such as "coils,rows,cols". `centre_line` and `matrix` place k-space that is stored without its
    missing lines. The other arguments are those of `reconstruct_file`.
    """
    from shutil import rmtree
    from tempfile import TemporaryDirectory

    import h5py
    import numpy as np

    from mrrecon.evaluation.finished import read_finished

    arrays = {"kspace": kspace, "mask": mask, "maps": maps, "trajectory": trajectory, "noise": noise}
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        scan, output = Path(folder, "arrays"), Path(folder, "image.nii")
        with h5py.File(scan, "w", locking=False) as file:
            for name, array in arrays.items():
                if array is not None and (values := np.asarray(array)).dtype.kind in "biufc":
                    file[name] = values
                elif array is not None:
                    raise InputError(f"the {name} holds {values.dtype} values. Give an array of numbers.")
        try:
            reconstruct_file(
                scan,
                output,
                noise=None if noise is None else scan,
                config=config,
                settings=settings,
                axes=axes,
                origin=origin,
                centre_line=centre_line,
                matrix=matrix,
                trajectory_units=trajectory_units,
                phase=True,
                jobs=jobs,
                no_correct=no_correct,
            )
        except (InputError, ConfigError) as error:
            raise type(error)(str(error).replace(str(scan), "the given arrays")) from None
        image, phase = read_finished(output), read_finished(output.with_name("image_phase.nii"))
        result = Reconstruction(image.voxels(), phase.voxels(), image.log, image.sidecar)
        del image, phase
    if Path(folder).exists():
        # Windows cannot delete a file until its last map has been collected.
        gc.collect()
        rmtree(folder, ignore_errors=True)
    return result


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
    from mrrecon.readers.options import parse_hints
    from mrrecon.readers.source import Source
    from mrrecon.recon import run as recon
    from mrrecon.request import make_request

    scans = [scan] if isinstance(scan, str | os.PathLike) else scan
    if not scans or (jobs is not None and jobs < 1) or (slices is not None and slices[0] < 0):
        raise ConfigError("give at least one scan, at least one job, and slices that count from zero.")
    hints = parse_hints(
        dataset,
        conjugate,
        axes,
        origin,
        _as_option(centre_line),
        _as_option(matrix),
        _as_option(trajectory_units),
        [no_correct] if isinstance(no_correct, str) else no_correct,
    )
    masks = () if mask is None else (Path(mask),)
    maps, noise, trajectory = (None if file is None else Path(file) for file in (maps, noise, trajectory))
    sources = [Source(Path(one), masks, maps, noise, trajectory, hints) for one in scans]
    name = None if config is None else os.fspath(config)
    request = make_request(
        Path(output),
        [source.files for source in sources],
        name,
        as_overrides(settings or {}),
        phase,
        edges,
        overwrite,
        jobs,
    )
    with threadpool_limits(1):
        recon.reconstruct(request, recon.Selection(sources, *(slices or ())), no_progress)
    return request.output


def _as_option(value: object) -> str | None:
    if value is None:
        return None
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
