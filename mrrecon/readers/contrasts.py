"""Open several scans as the contrasts of one subject, and check that their images lie on one grid."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.readers.readouts.stations import position_text, same_position
from mrrecon.readers.source import Source, open_stacks
from mrrecon.scan import Scan

# Two images count as being on one grid if their voxels agree to this share of a voxel. It is not zero, as
# headers round positions and directions.
POSITION_TOLERANCE = 0.1
REMEDY = "Several inputs must be contrasts of one subject, on one grid. Reconstruct these one at a time."


@contextmanager
def open_contrasts(sources: Sequence[Source], same_kspace: bool) -> Iterator[list[tuple[Scan, ...]]]:
    """Open all sources, and yield for each stack of slices a tuple of its scan in each source.

    Nothing is registered, so sources whose voxels do not coincide are refused. With `same_kspace`, which the
    method joint-edges needs, they must also be Cartesian and have the same k-space grid.
    """
    with ExitStack() as files:
        first, *others = opened = [files.enter_context(open_stacks(source)) for source in sources]
        for stacks in opened if same_kspace else ():
            require_cartesian(stacks)
        for stacks in others:
            if len(stacks) != len(first):
                raise InputError(
                    f"{stacks[0].path} has {counted(len(stacks), 'stack')} of slices, and {first[0].path} "
                    f"has {len(first)}.\n{REMEDY}"
                )
            for scan, reference in zip(stacks, first, strict=True):
                _require_same_grid(scan, reference)
                _require_same_table_position(scan, reference)
                if same_kspace:
                    _require_same_kspace(scan, reference)
        yield list(zip(*opened, strict=True))


def _require_same_grid(scan: Scan, reference: Scan) -> None:
    """Refuse a scan whose image differs from the reference's in shape, in kind or in its place in space."""
    shape, wanted = scan.image_shape, reference.image_shape
    if shape != wanted:
        raise InputError(
            f"the image of {scan.path} is {shape_text(shape)}, and that of {reference.path} is "
            f"{shape_text(wanted)}.\n{REMEDY}"
        )
    if scan.geometry.oriented != reference.geometry.oriented:
        raise InputError(
            f"only one of {reference.path} and {scan.path} says where it lies in space.\n{REMEDY}"
        )
    if scan.geometry.is_3d != reference.geometry.is_3d:
        raise InputError(f"only one of {reference.path} and {scan.path} is a Cartesian 3D scan.\n{REMEDY}")
    # Two affines differ most at a corner of the image. The columns are voxel indices, with a 1 appended.
    corners = np.c_[np.array(list(np.ndindex(2, 2, 2))) * np.subtract(shape, 1), np.ones(8)].T
    offsets_mm = (scan.geometry.affine - reference.geometry.affine) @ corners
    if np.abs(np.linalg.solve(reference.geometry.affine, offsets_mm)).max() > POSITION_TOLERANCE:
        raise InputError(
            f"the voxels of {scan.path} lie up to {np.linalg.norm(offsets_mm, axis=0).max():.3g} mm from "
            f"those of {reference.path}.\n{REMEDY}"
        )


def _require_same_table_position(scan: Scan, reference: Scan) -> None:
    """Refuse a scan that was acquired with the patient table elsewhere than for the reference.

    An affine is relative to the magnet, so two such scans can share it and yet show different anatomy.
    """
    position, wanted = scan.geometry.table_position, reference.geometry.table_position
    if position is None or wanted is None or "header" in scan.uncorrected:
        return
    if not same_position(np.array([position]), wanted).all():
        raise InputError(
            f"the patient table is at {position_text(position)} in {scan.path}, and at "
            f"{position_text(wanted)} in {reference.path}.\n{REMEDY}\n"
            "If they do show the same anatomy, give --no-correct header."
        )


def _require_same_kspace(scan: Scan, reference: Scan) -> None:
    """Refuse a scan whose k-space has another shape than the reference's, as acquired or after padding."""
    if (scan.shape, scan.geometry.padded_shape) != (reference.shape, reference.geometry.padded_shape):
        raise InputError(
            f"{scan.path} and {reference.path} have different k-space grids, {shape_text(scan.shape)} and "
            f"{shape_text(reference.shape)}, so their edges cannot be joined.\n"
            "Choose another method, such as nls."
        )


def require_cartesian(stacks: Sequence[Scan]) -> None:
    """Refuse the stacks of a source if any has a trajectory, which joint-edges cannot use."""
    if not all(scan.cartesian for scan in stacks):
        raise ConfigError(
            f"joint-edges needs Cartesian k-space, and {stacks[0].path} has a trajectory.\n"
            "Choose another method, such as nls."
        )
