"""Turn a simulated protocol into the ISMRMRD header and readouts that a scanner would give.

They are made with the `ismrmrd` library, and so owe nothing to mrrecon's own reader.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from ismrmrd import xsd

from mrrecon.arrays import Complex, Real, Shape
from mrrecon.evaluation.protocol import Protocol

# The time between two samples, for the noise scan and the image's readouts alike.
DWELL_US = 5.0
# The length of the noise scan, in readouts.
NOISE_READOUTS = 4
# Protons at 3 T. The header must give a frequency, but the simulation does not use it.
LARMOR_HZ = 127_728_000


def write_ismrmrd(path: Path, header: xsd.ismrmrdHeader, readouts: list[ismrmrd.Acquisition]) -> None:
    """Write a header and its readouts as an ISMRMRD HDF5 file.

    The file is not locked: no other program knows of it yet, and locks fail on some file systems.
    """
    with h5py.File(path, "w", driver="stdio", locking=False) as file:
        measurement = ismrmrd.file.Folder(file)["dataset"]
        measurement.header = header
        measurement.acquisitions = readouts


def header_of(protocol: Protocol) -> xsd.ismrmrdHeader:
    """Make the ISMRMRD header of a protocol: its encoded and image grids, counter limits and acceleration."""

    def space(matrix: Shape, depth: int) -> xsd.encodingSpaceType:
        """Describe a grid of the protocol's voxels, with this size in the plane and `depth` partitions."""
        width, height = (protocol.voxel_mm * matrix).tolist()
        thickness = depth * protocol.spacing_mm if protocol.slab_oversampling else protocol.thickness_mm
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=matrix[0], y=matrix[1], z=depth),
            fieldOfView_mm=xsd.fieldOfViewMm(x=width, y=height, z=thickness),
        )

    lines, depth = protocol.shots or protocol.encoded[1], protocol.partitions
    is_slab = depth > 1
    encoding = xsd.encodingType(
        encodedSpace=space(protocol.encoded, depth),
        reconSpace=space(protocol.matrix, protocol.slices if is_slab else 1),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=xsd.limitType(maximum=lines - 1, center=lines // 2),
            kspace_encoding_step_2=xsd.limitType(maximum=depth - 1, center=depth // 2) if is_slab else None,
            slice=xsd.limitType(maximum=0 if is_slab else protocol.slices - 1),
            contrast=xsd.limitType(maximum=len(protocol.echoes_ms) - 1),
            phase=xsd.limitType(maximum=protocol.frames - 1) if protocol.frames > 1 else None,
            repetition=xsd.limitType(maximum=protocol.repetitions - 1),
        ),
        trajectory=xsd.trajectoryType(protocol.trajectory),
        parallelImaging=xsd.parallelImagingType(
            accelerationFactor=xsd.accelerationFactorType(
                kspace_encoding_step_1=protocol.acceleration,
                kspace_encoding_step_2=protocol.partition_acceleration,
            ),
            calibrationMode=xsd.calibrationModeType.EMBEDDED,
        ),
    )
    return xsd.ismrmrdHeader(
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor="mrrecon", receiverChannels=protocol.coils, relativeReceiverNoiseBandwidth=1.0
        ),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=LARMOR_HZ),
        encoding=[encoding],
    )


def readouts_of(protocol: Protocol, rng: np.random.Generator) -> Iterator[ismrmrd.Acquisition]:
    """Yield a protocol's readouts with their noise: a noise scan if there is any noise, and then the lines.

    The loops are repetitions, slices, frames, echoes, lines and partitions, from the outermost. Slices are
    interleaved, the even ones first, and the slice counter follows that order and not their positions.
    """
    for _ in range(NOISE_READOUTS if protocol.noise else 0):
        readout = _readout(protocol.draw_noise(protocol.encoded[:1], rng))
        readout.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
        yield readout

    is_slab = protocol.partitions > 1
    order = [*range(0, protocol.slices, 2), *range(1, protocol.slices, 2)]
    excited = enumerate([protocol.slices // 2] if is_slab else order)
    images = product(
        range(protocol.repetitions), excited, range(protocol.frames), range(len(protocol.echoes_ms))
    )
    for repetition, (counter, index), frame, echo in images:
        kspace = (
            protocol.slab_kspace(echo, frame) if is_slab else protocol.kspace(index, echo, frame)[..., None]
        )
        for readout in _readouts_of_image(
            protocol, kspace + protocol.draw_noise(kspace.shape[1:], rng), repetition + frame
        ):
            readout.idx.slice, readout.idx.contrast, readout.idx.repetition = counter, echo, repetition
            readout.idx.phase = frame
            readout.position[:] = protocol.position(index)
            readout.read_dir[:], readout.phase_dir[:], readout.slice_dir[:] = protocol.directions
            yield readout


def _readouts_of_image(protocol: Protocol, kspace: Complex, shift: int) -> Iterator[ismrmrd.Acquisition]:
    """Yield the readouts that one image acquires of a slice or slab, with calibration lines flagged.

    kspace: (coils, samples, lines or shots, partitions), fully sampled. `shift` moves its regular lines on.
    """
    sampling = protocol.sampling(shift)
    shots: Sequence[Real | None] = (
        [None] * len(sampling.imaging) if protocol.is_cartesian else list(protocol.shot_points)
    )
    for line, partition in np.argwhere(sampling.acquired):
        readout = _readout(kspace[:, :, line, partition], shots[line])
        readout.idx.kspace_encode_step_1, readout.idx.kspace_encode_step_2 = line, partition
        if sampling.calibration[line, partition] and sampling.imaging[line, partition]:
            readout.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
        elif sampling.calibration[line, partition]:
            readout.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
        yield readout


def _readout(data: Complex, points: Real | None = None) -> ismrmrd.Acquisition:
    """Wrap `data` (coils, samples) as an ISMRMRD readout, with its trajectory `points` (samples, 2) if any.

    Its centre sample is the one nearest to the origin of k-space.
    """
    centre = data.shape[1] // 2 if points is None else int(np.linalg.norm(points, axis=1).argmin())
    return ismrmrd.Acquisition.from_array(
        np.ascontiguousarray(data), points, center_sample=centre, sample_time_us=DWELL_US
    )
