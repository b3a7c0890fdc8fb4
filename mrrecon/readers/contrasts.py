"""Open several scans as the contrasts of one subject."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.readers.readouts.stations import position_text, same_position
from mrrecon.readers.source import Source, open_stacks
from mrrecon.scan import Scan

# Headers round positions and directions. Beyond this share of a voxel, the images are apart.
DRIFT = 0.1
APART = "Several inputs must be contrasts of one subject, on one grid. Reconstruct these one at a time."


@contextmanager
def open_contrasts(sources: Sequence[Source], same_kspace: bool) -> Iterator[list[tuple[Scan, ...]]]:
    """For each stack, its scan in each source."""
    with ExitStack() as files:
        first, *others = opened = [files.enter_context(open_stacks(source)) for source in sources]
        for stacks in opened if same_kspace else ():
            require_cartesian(stacks)
        for stacks in others:
            if len(stacks) != len(first):
                raise InputError(
                    f"{stacks[0].path} has {counted(len(stacks), 'stack')} of slices, and {first[0].path} "
                    f"has {len(first)}.\n{APART}"
                )
            for scan, model in zip(stacks, first, strict=True):
                _require_same_grid(scan, model)
                _require_same_table_position(scan, model)
                if same_kspace:
                    _require_same_kspace(scan, model)
        yield list(zip(*opened, strict=True))


def _require_same_grid(scan: Scan, model: Scan) -> None:
    shape, wanted = scan.image_shape, model.image_shape
    if shape != wanted:
        raise InputError(
            f"the image of {scan.path} is {shape_text(shape)}, and that of {model.path} is "
            f"{shape_text(wanted)}.\n{APART}"
        )
    if scan.geometry.oriented != model.geometry.oriented:
        raise InputError(f"only one of {model.path} and {scan.path} says where it lies in space.\n{APART}")
    if scan.geometry.is_3d != model.geometry.is_3d:
        raise InputError(f"only one of {model.path} and {scan.path} is a Cartesian 3D scan.\n{APART}")
    corners = np.c_[np.array(list(np.ndindex(2, 2, 2))) * np.subtract(shape, 1), np.ones(8)].T
    moved = (scan.geometry.affine - model.geometry.affine) @ corners
    if np.abs(np.linalg.solve(model.geometry.affine, moved)).max() > DRIFT:
        raise InputError(
            f"the voxels of {scan.path} lie up to {np.linalg.norm(moved, axis=0).max():.3g} mm from those "
            f"of {model.path}.\n{APART}"
        )


def _require_same_table_position(scan: Scan, model: Scan) -> None:
    """Refuse scans that share an affine, which is relative to the magnet, but show different anatomy."""
    position, wanted = scan.geometry.table_position, model.geometry.table_position
    if position is None or wanted is None or "header" in scan.uncorrected:
        return
    if not same_position(np.array([position]), wanted).all():
        raise InputError(
            f"the patient table is at {position_text(position)} in {scan.path}, and at "
            f"{position_text(wanted)} in {model.path}.\n{APART}\n"
            "If they do show the same anatomy, give --no-correct header."
        )


def _require_same_kspace(scan: Scan, model: Scan) -> None:
    if (scan.shape, scan.geometry.padded_shape) != (model.shape, model.geometry.padded_shape):
        raise InputError(
            f"{scan.path} and {model.path} have different k-space grids, {shape_text(scan.shape)} and "
            f"{shape_text(model.shape)}, so their edges cannot be joined.\n"
            "Choose another method, such as nls."
        )


def require_cartesian(stacks: Sequence[Scan]) -> None:
    if not all(scan.cartesian for scan in stacks):
        raise ConfigError(
            f"joint-edges needs Cartesian k-space, and {stacks[0].path} has a trajectory.\n"
            "Choose another method, such as nls."
        )
