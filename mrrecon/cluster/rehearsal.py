"""Compile the kernels of an array job once, before its tasks start and would each compile them.

Which kernels a run needs depends on its config and on how the scan is sampled. So one part of the work is
rehearsed, for a few iterations and into a folder that is thrown away. That leaves them in the cache on disk.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mrrecon.cluster.submission import Needs
from mrrecon.fourier import radii
from mrrecon.jobs.runner import no_progress
from mrrecon.jobs.shards import Shard
from mrrecon.readers.source import Source
from mrrecon.recon.run import reconstruct
from mrrecon.recon.stacks import Selection
from mrrecon.request import Request

# The settings of a rehearsal. A solver's first iteration may skip some of its steps.
BRIEF = {"iterations": 2, "tuning": "noise"}
# In a batch, one scan of each size is rehearsed, up to this many.
MOST_REHEARSALS = 4
# The (coils, rows, cols) of the slice that stands in for a large scan.
STAND_IN = (2, 64, 64)


def compile_kernels(work: Sequence[tuple[Request, Selection]], needs: Sequence[Needs]) -> None:
    """Fill the cache with the kernels that the unfinished outputs of `work` will need.

    A failure is ignored. It costs only time, and a task will report its cause.
    """
    by_size = {
        need.memory_mb: (*output, need) for output, need in zip(work, needs, strict=True) if need.images
    }
    for request, selection, need in list(by_size.values())[:MOST_REHEARSALS]:
        if request.method.fits_model:
            with suppress(Exception), TemporaryDirectory() as folder:
                _rehearse(request, selection, need, Path(folder))


def _rehearse(request: Request, selection: Selection, need: Needs, folder: Path) -> None:
    """Solve the middle part of an output briefly, and write whatever results into `folder`."""
    parts = need.images[0].parts
    if need.has_large_slab:
        # Reading one plane would cost a pass over the whole file.
        path, parts = _save_stand_in(folder), 1
        request, selection = replace(request, files=[{"input": path}]), Selection([Source(path)])
    method, shard = request.method.model_copy(update=BRIEF), Shard(parts // 2, parts)
    reconstruct(
        replace(request, output=folder / "a.nii", method=method, jobs=1, shard=shard), selection, no_progress
    )


def _save_stand_in(folder: Path) -> Path:
    """Save a slice of random k-space that is sampled at scattered points, as the planes of a slab are."""
    rng, radius = np.random.default_rng(0), radii(STAND_IN[1:])
    mask = (radius < 0.2) | (rng.random(radius.shape) < 0.3)
    kspace = rng.standard_normal((1, *STAND_IN, 2)) @ (1, 1j) * mask / (radius + 0.01) ** 2
    np.save(path := folder / "stand-in.npy", kspace.astype(np.complex64))
    return path
