"""Write a simulated scan as ISMRMRD or plain HDF5, and the image that it should give."""

import gzip
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import nibabel
import numpy as np

from mrrecon.arrays import Mask, Real, root_sum_of_squares
from mrrecon.calibration.image_levels import intensity_of
from mrrecon.errors import ConfigError, InputError, shape_text
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.scanner import header_of, readouts_of, write_ismrmrd
from mrrecon.evaluation.subjects import RAS_TO_LPS
from mrrecon.fourier import resize
from mrrecon.readers.containers.archive import open_array
from mrrecon.readers.encoding.trajectories import KSPACE_EDGE, arrange_trajectory, points_of
from mrrecon.writers.ownership import appearing, write_whole


def truth_of(protocol: Protocol) -> Real:
    """Compute the true image (read, phase, slices, volumes): the root sum of squares of the coils' images.

    It has no noise and no undersampling, and the oversampling is cropped off. The volumes are the frames of a
    cine, each with all its echoes.
    """
    images = [
        [
            resize(root_sum_of_squares(protocol.coil_images(index, echo, frame)), protocol.matrix)
            for index in range(protocol.slices)
        ]
        for frame in range(protocol.frames)
        for echo in range(len(protocol.echoes_ms))
    ]
    return np.transpose(images, (2, 3, 1, 0))


def with_relative_noise(protocol: Protocol, share: float, truth: Real) -> Protocol:
    """Copy the protocol, with σ of one complex sample at `share` of the true image's 99th percentile."""
    return replace(protocol, noise=share * intensity_of(truth))


def read_points(path: Path) -> Real:
    """Read a trajectory file as (shots, samples, 2). It must be in cycles per pixel, within ±0.5."""
    with ExitStack() as files:
        points = points_of(arrange_trajectory(open_array(path, "trajectory", files)), 0)[..., :2]
    if np.abs(points).max() > KSPACE_EDGE:
        raise InputError(
            f"{path} reaches {np.abs(points).max():.4g}. Give it in cycles per pixel, within ±0.5."
        )
    return points


def read_mask(path: Path) -> Mask:
    """Read a mask file, without its axes of length 1. Any value but zero marks an acquired sample."""
    with ExitStack() as files:
        return np.atleast_1d(np.squeeze(open_array(path, "mask", files).read() != 0))


def write_scan(
    path: Path, protocol: Protocol, mask: Mask | None, plain: bool, rng: np.random.Generator, overwrite: bool
) -> None:
    """Simulate a scan with noise from `rng`, and write it as ISMRMRD, or as plain HDF5 if `plain` is set.

    A `mask` replaces the protocol's acceleration. It is (lines or shots,), a slab's (lines, partitions), or a
    2D Cartesian scan's (rows, cols). The last may leave out parts of lines only in plain HDF5.
    """
    lines = protocol.sampling().imaging
    points = None
    is_cartesian_2d = protocol.is_cartesian and not protocol.slab_oversampling
    if mask is not None and mask.shape == protocol.matrix and is_cartesian_2d:
        # If all its rows are equal, the mask chooses whole lines.
        points, mask = (None, mask[0]) if (mask == mask[0]).all() else (mask, None)
        if points is not None and not plain:
            raise ConfigError(
                "the mask leaves out parts of lines, which no 2D scan does. Add --format hdf5, or --3d."
            )
    if mask is not None and mask.shape not in (lines.shape, lines.shape[:1]):
        raise InputError(
            f"the mask is {shape_text(mask.shape)}, and fits neither the {shape_text(protocol.matrix)} "
            f"matrix nor its {shape_text(lines.shape)} lines × partitions.\nMake it with that --matrix."
        )
    if mask is not None:
        protocol = replace(protocol, mask=np.broadcast_to(mask.reshape(len(mask), -1), lines.shape))
    with appearing(path, overwrite) as draft:
        if plain:
            _write_plain(draft, protocol, points, rng)
        else:
            write_ismrmrd(draft, header_of(protocol), list(readouts_of(protocol, rng)))


def write_truth(path: Path, protocol: Protocol, truth: Real, placed: bool, overwrite: bool) -> None:
    """Write the true image (read, phase, slices, volumes) as NIfTI.

    If `placed`, it lies where the protocol's slices do, as the reconstruction of an ISMRMRD scan will. Plain
    HDF5 has no geometry, so its truth gets the identity, marked as unknown.
    """
    affine = np.eye(4)
    if placed:
        affine[:3, :3] = protocol.directions.T * (*protocol.voxel_mm, protocol.spacing_mm)
        affine[:3, 3] = protocol.position(0) - affine[:3, :2] @ (np.array(protocol.matrix) // 2)
        # The flip is its own inverse, and here leads from LPS to NIfTI's RAS.
        affine = RAS_TO_LPS @ affine
    image: Any = nibabel.Nifti1Image(truth if truth.shape[3] > 1 else truth[..., 0], None)
    for put in (image.set_qform, image.set_sform):
        put(affine, "scanner" if placed else "unknown")
    image.header.set_xyzt_units("mm")
    write_whole(
        path,
        gzip.compress(image.to_bytes(), 1, mtime=0) if path.suffix.lower() == ".gz" else image.to_bytes(),
        overwrite,
    )


def _write_plain(path: Path, protocol: Protocol, points: Mask | None, rng: np.random.Generator) -> None:
    """Simulate 2D slices of one contrast, and write them in mrrecon's plain HDF5 layout.

    A Cartesian file has zero-filled `kspace` (slices, coils, rows, cols) and its `mask`, which is `points`
    (rows, cols) if that is given and otherwise the protocol's lines. Any other has `kspace` (slices, coils,
    shots, samples), its `trajectory` and the `matrix`.
    """
    if protocol.slab_oversampling or len(protocol.echoes_ms) * protocol.frames > 1:
        raise ConfigError("plain HDF5 holds 2D slices of one contrast. Leave out --format hdf5.")
    kept = protocol.sampling().acquired[:, 0]
    slices = [protocol.kspace(index) for index in range(protocol.slices)]
    kspace = np.stack([clean + protocol.draw_noise(clean.shape[1:], rng) for clean in slices])
    with h5py.File(path, "w", locking=False) as file:
        if protocol.is_cartesian:
            file["mask"] = mask = kept if points is None else points
            file.create_dataset(
                "kspace", data=np.where(mask, kspace, 0), compression="gzip", chunks=(1, *kspace.shape[1:])
            )
        else:
            file.update(kspace=kspace.swapaxes(2, 3)[:, :, kept], trajectory=protocol.shot_points[kept])
            file["matrix"] = protocol.matrix
