"""Play a protocol out as ISMRMRD, through the format's own library."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import ismrmrd
import numpy as np
from ismrmrd import xsd

from mrrecon.arrays import Complex, Shape
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.sampling import central_lines, regular_lines

DWELL_US = 5.0
NOISE_READOUTS = 4
LARMOR_HZ = 127_728_000


def write_ismrmrd(path: Path, header: xsd.ismrmrdHeader, readouts: list[ismrmrd.Acquisition]) -> None:
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].header = header
        file["dataset"].acquisitions = readouts


def header_of(protocol: Protocol) -> xsd.ismrmrdHeader:
    def space(matrix: Shape) -> xsd.encodingSpaceType:
        width, height = (protocol.voxel_mm * matrix).tolist()
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=matrix[0], y=matrix[1], z=1),
            fieldOfView_mm=xsd.fieldOfViewMm(x=width, y=height, z=protocol.thickness_mm),
        )

    lines = protocol.encoded[1]
    encoding = xsd.encodingType(
        encodedSpace=space(protocol.encoded),
        reconSpace=space(protocol.matrix),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=xsd.limitType(maximum=lines - 1, center=lines // 2),
            slice=xsd.limitType(maximum=protocol.slices - 1),
            contrast=xsd.limitType(maximum=len(protocol.echoes_ms) - 1),
            repetition=xsd.limitType(maximum=protocol.repetitions - 1),
        ),
        trajectory=xsd.trajectoryType.CARTESIAN,
        parallelImaging=xsd.parallelImagingType(
            accelerationFactor=xsd.accelerationFactorType(
                kspace_encoding_step_1=protocol.acceleration, kspace_encoding_step_2=1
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
    """A noise scan if there is noise, then the lines. Slices are counted in interleaved order."""
    samples, lines = protocol.encoded
    for _ in range(NOISE_READOUTS if protocol.noise else 0):
        readout = _readout(protocol.draw_noise((samples,), rng))
        readout.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
        yield readout

    central = central_lines(lines, protocol.calibration_lines)
    order = [*range(0, protocol.slices, 2), *range(1, protocol.slices, 2)]
    images = product(range(protocol.repetitions), enumerate(order), range(len(protocol.echoes_ms)))
    for repetition, (counter, index), echo in images:
        kspace = protocol.kspace(index, echo) + protocol.draw_noise(protocol.encoded, rng)
        # Each repetition takes the lines that the one before left out.
        regular = regular_lines(lines, protocol.acceleration, shift=repetition)
        for line in np.flatnonzero(regular | central):
            readout = _readout(kspace[:, :, line])
            counters = readout.idx
            counters.kspace_encode_step_1, counters.slice = line, counter
            counters.contrast, counters.repetition = echo, repetition
            readout.position[:] = protocol.position(index)
            readout.read_dir[:], readout.phase_dir[:], readout.slice_dir[:] = protocol.directions
            if central[line] and regular[line]:
                readout.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
            elif central[line]:
                readout.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
            yield readout


def _readout(data: Complex) -> ismrmrd.Acquisition:
    return ismrmrd.Acquisition.from_array(
        np.ascontiguousarray(data), center_sample=data.shape[1] // 2, sample_time_us=DWELL_US
    )
