"""The matrices and fields of view of a scan, and the place of the echo in its readouts.

PVM_Matrix and PVM_Fov are those of the image. The anti-aliasing factor PVM_AntiAlias widens the field of view
that is encoded. PVM_EncMatrix counts only what is acquired: zero-filling leaves out both ends of k-space,
partial Fourier one end, and parallel imaging lines in between.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices
from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import LONGEST_MM, SHORTEST_MM, Encoding, Space


@dataclass(frozen=True)
class Echo:
    """Where a forward readout passes through k = 0."""

    # The index of that sample.
    centre: int
    # The samples at the start that hold only the response of the digital filter.
    delay: int = 0


def image_space(header: Header, widened: bool = False) -> Space:
    """Give the matrix and the field of view of the image, which may be `widened` by the anti-aliasing."""
    axes = header.count("ACQ_dim")
    factors = header.numbers("PVM_AntiAlias", axes, 1) if widened else 1
    matrix = np.rint(header.integers("PVM_Matrix", axes) * factors).astype(int).tolist()
    fov = (header.numbers("PVM_Fov", axes) * factors).tolist()
    if axes == 2:
        matrix, fov = [*matrix, 1], [*fov, header.number("PVM_SliceThick")]
    if min(matrix) < 1 or not all(SHORTEST_MM <= length <= LONGEST_MM for length in fov):
        raise header.damaged("PVM_Matrix, PVM_Fov, PVM_AntiAlias or PVM_SliceThick is out of range")
    return Space((matrix[0], matrix[1], matrix[2]), (fov[0], fov[1], fov[2]))


def cartesian_encoding(header: Header, steps: Indices, samples: int, echo: Echo) -> Encoding:
    """Make the encoding space of readouts with this many `samples`, at the (steps, 2) from k = 0.

    The encoded matrix is the smallest that holds them with k = 0 in its middle. So k-space that the scanner
    only fills with zeros is interpolated, and is not taken for samples that are to be recovered.
    """
    full = image_space(header, widened=True)
    first, last = (
        [echo.delay - echo.centre, *steps.min(axis=0)],
        [samples - 1 - echo.centre, *steps.max(axis=0)],
    )
    needed = [int(max(-2 * low, 2 * high + 1)) for low, high in zip(first, last, strict=True)]
    x, y, z = (
        size if size >= whole else size + size % 2 for size, whole in zip(needed, full.matrix, strict=True)
    )
    return Encoding(
        Space((x, y, z), full.fov_mm), image_space(header), centres=(y // 2, z // 2), fov_name="PVM_Fov"
    )


def stated_echo(header: Header, samples: int) -> Echo:
    """Find the echo in a readout of this many samples. An asymmetric one lacks the start of k-space."""
    if header.number("PVM_EncPft", 1) > 1 and "PVM_EncPftOverscans" in header:
        centre = int(header.integers("PVM_EncPftOverscans")[0])
    elif (percent := header.number("PVM_EchoPosition", 50)) != 50:
        centre = round(samples * percent / 100)
    else:
        centre = samples // 2
    if not 0 <= centre < samples:
        raise header.damaged("PVM_EncPftOverscans or PVM_EchoPosition puts the echo outside the readout")
    return Echo(centre)


def filter_delay(header: Header) -> int:
    """Give the group delay of the digital filter in samples, if it may still be in the file, or else 0.

    Imaging sequences have the scanner take it out, which a negative ACQ_scan_shift records. ParaVision 360
    always does so, and states a delay of −1.
    """
    if header.number("ACQ_scan_shift", -1) != 0 or header.text("DIGMOD") == "analog_mode":
        return 0
    return max(round(header.number("GRPDLY", 0)), 0)


def delayed_echo(echo: Echo, delay: int, central: Complex, notes: Notes) -> Echo:
    """Move the echo by the filter's `delay`, if the `central` readout (coils, samples) peaks there."""
    peak = int(np.abs(central).max(axis=0).argmax())
    if abs(peak - echo.centre - delay) >= min(abs(peak - echo.centre), delay / 2):
        return echo
    if echo.centre + delay >= central.shape[1]:
        return echo
    notes.guesses.append(f"The first {delay} samples of each readout are the digital filter's delay, GRPDLY.")
    return Echo(echo.centre + delay, delay)
