"""Work out the matrices and fields of view of a Siemens measurement, from its header and its readouts."""

from pathlib import Path

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.index import Index
from mrrecon.readers.readouts.protocol import LONGEST_MM, SHORTEST_MM, CalibrationMode, Encoding, Space
from mrrecon.readers.readouts.table import most_common

# The codes of sKSpace.ucTrajectory. Any other is a sequence's own.
TRAJECTORIES = {0: "cartesian", 1: "cartesian", 2: "radial", 4: "spiral", 8: "BLADE"}
# The code of sKSpace.ucDimension for a 3D scan.
THREE_DIMENSIONS = 4
# The codes of sPat.ucRefScanMode for no reference, and for lines from the imaging sequence itself: in place,
# or shared among averages, repetitions or phases. All others are kinds of separate scan.
NO_REFERENCE, OWN_REFERENCE = (0, 1), (2, 16, 32, 64)
# The scanner rounds its lines to suit the acceleration and the echo train. So the matrix may grow by up to
# this factor to hold them. More than that is a fault, which the placing of the readouts reports.
MOST_GROWTH = 1.25
# The most oversampling that is believed, as a factor. The scanner offers 2.
MOST_OVERSAMPLING = 16
FOV_NAME = "sSliceArray.asSlice[0]"


def encoding_of(path: Path, header: Header, index: Index, imaging: Indices) -> Encoding:
    """Describe the k-space that the `imaging` rows of the index sample, and the scanner's image of it."""
    line, partition = (most_common(index["centres"][imaging, axis]) or None for axis in (0, 1))
    lines, partitions = (
        _extent(index[name][imaging], centre) for name, centre in (("Lin", line), ("Par", partition))
    )
    fov = _field_of_view(path, header)
    trajectory = TRAJECTORIES.get(header.count("sKSpace.ucTrajectory"), "other")
    if header.from_pulseq:
        samples = most_common(index["SamplesInScan"][imaging])
        encoded, recon = _pulseq_spaces(header, fov, (samples, lines, partitions))
    else:
        encoded, recon = _spaces(path, header, fov, lines, partitions)
    if trajectory != "cartesian":
        # The lines are shots, which say nothing of the matrix.
        encoded = Space((*recon.matrix[:2], encoded.matrix[2]), (*recon.fov_mm[:2], encoded.fov_mm[2]))
    return Encoding(
        encoded, recon, trajectory, (line, partition), calibration_mode=_reference(header), fov_name=FOV_NAME
    )


def _extent(counters: Indices, centre: int | None) -> int:
    """Give the smallest matrix that holds these lines or partitions, with the `centre` at its middle."""
    first, last = int(counters.min()), int(counters.max())
    if centre is None or first == last:
        return last - first + 1
    return max(2 * (centre - first), 2 * (last - centre) + 1)


def _field_of_view(path: Path, header: Header) -> tuple[float, float, float]:
    """Read the lengths along (read, phase, slice) in millimetres, which all slices must share."""

    def lengths(number: int) -> list[float]:
        names = ("dReadoutFOV", "dPhaseFOV", "dThickness")
        return [header.number(f"sSliceArray.asSlice[{number}].{name}") for name in names]

    width, height, depth = first = lengths(0)
    if not all(SHORTEST_MM <= length <= LONGEST_MM for length in first):
        raise InputError(f"the header of {path} has no usable field of view.\nExport the scan again.")
    others = map(lengths, range(1, header.count("sSliceArray.lSize")))
    if any(all(other) and not np.allclose(other, first, rtol=1e-3) for other in others):
        raise InputError(
            f"the slices of {path} differ in their field of view or thickness, which is not supported.\n"
            "Acquire each group of slices as a scan of its own."
        )
    return width, height, depth


def _spaces(
    path: Path, header: Header, fov: tuple[float, float, float], lines: int, partitions: int
) -> tuple[Space, Space]:
    """Give the encoded and the recon space. The readouts need a matrix of `lines` and `partitions`.

    The protocol's lines and partitions allow for oversampling and for a resolution below 100%, and include
    those that partial Fourier and parallel imaging leave out. The image has square pixels.
    """
    base = header.count("sKSpace.lBaseResolution")
    if not base:
        raise InputError(f"the header of {path} has no sKSpace.lBaseResolution.\nExport the scan again.")
    # The values in the dialogue are rounded, so the derived ones come first.
    factors = (
        header.derived("flReadoutOSFactor") or 2,
        1 + (header.derived("phaseOversampling") or header.number("sKSpace.dPhaseOversamplingForDialog")),
        1 + header.number("sKSpace.dSliceOversamplingForDialog"),
    )
    if not all(1 <= factor <= MOST_OVERSAMPLING for factor in factors):
        raise InputError(f"the header of {path} has an impossible oversampling.\nExport the scan again.")

    def holding(needed: int, name: str, oversampling: float) -> int:
        """Give the protocol's size of this name, enlarged if the readouts need a little more."""
        stated = header.count(name) or needed
        return needed if stated < needed <= MOST_GROWTH * oversampling * stated + 1 else stated

    columns = base * (2 if header.count("sKSpace.uc2DInterpolation") else 1)
    rows = max(round(columns * fov[1] / fov[0]), 1)
    # The scanner has its own way to round them.
    if abs((stated_rows := header.derived("ImageLines")) - rows) <= 2 and stated_rows >= 1:
        rows = int(stated_rows)
    # A 2D protocol keeps the partitions and the slice oversampling that it would have in 3D.
    depth, images, thickness = 1, 1, fov[2]
    if header.count("sKSpace.ucDimension") == THREE_DIMENSIONS:
        depth, thickness = holding(partitions, "sKSpace.lPartitions", factors[2]), fov[2] * factors[2]
        images = header.count("sKSpace.lImagesPerSlab") or depth
    matrix = (round(base * factors[0]), holding(lines, "sKSpace.lPhaseEncodingLines", factors[1]), depth)
    return (
        Space(matrix, (fov[0] * factors[0], fov[1] * factors[1], thickness)),
        Space((columns, rows, images), fov),
    )


def _pulseq_spaces(
    header: Header, fov: tuple[float, float, float], matrix: tuple[int, int, int]
) -> tuple[Space, Space]:
    """Give the spaces of a Pulseq scan, whose `matrix` is that of its readouts.

    The interpreter takes the field of view from the sequence, but its matrix is whatever the operator left.
    So the readouts count as oversampled only if that makes the pixels square.
    """
    samples, lines, partitions = matrix
    if 0 < header.count("sKSpace.lPhaseEncodingLines") - lines <= 1:
        lines += 1
    factor = 2 if abs(samples / fov[0] * fov[1] / lines - 2) < 0.02 else 1
    encoded = Space((samples, lines, partitions), (fov[0] * factor, *fov[1:]))
    return encoded, Space((max(samples // factor, 1), lines, partitions), fov)


def _reference(header: Header) -> CalibrationMode:
    """Tell where the calibration lines for parallel imaging come from."""
    mode = header.count("sPat.ucRefScanMode")
    if mode in NO_REFERENCE:
        return CalibrationMode.UNKNOWN
    return CalibrationMode.EMBEDDED if mode in OWN_REFERENCE else CalibrationMode.SEPARATE
