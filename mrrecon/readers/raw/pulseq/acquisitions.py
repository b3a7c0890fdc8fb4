"""Sort the acquisitions of a Pulseq scan by their use: image, calibration, noise or navigator."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.lattice import SAME_K
from mrrecon.readers.raw.pulseq.pairing import Pairing
from mrrecon.readers.raw.pulseq.playout import Playout
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.table import Flag

# A scan is EPI if this share of its lines follows one of the other direction within an echo train.
LEAST_ALTERNATING = 0.25


@dataclass(frozen=True)
class Acquisitions:
    """What the sequence says about each opening of the ADC in a scan. Arrays have a value for each."""

    playout: Playout
    adcs: Indices
    # The number of the excitation, which rises through all runs of the sequence.
    shot: Indices
    noise: Mask
    navigator: Mask
    # Calibration lines for parallel imaging: those that serve only that, and those that serve the image too.
    reference: Mask
    dual_use: Mask

    @property
    def encoded(self) -> Indices:
        """The acquisitions that serve the image or its calibration."""
        return np.flatnonzero(~self.noise & ~self.navigator)

    @property
    def imaging(self) -> Indices:
        """The acquisitions that serve the image."""
        return np.flatnonzero(~self.noise & ~self.navigator & ~self.reference)

    def outlines(self, members: Indices, axes: Doubles) -> Doubles:
        """Give k (members, 5, 3) at a few points of each acquisition, along the rows of `axes`."""
        return self.playout.outline[self.adcs[members]] @ axes.T

    def distances(self, members: Indices) -> Doubles:
        """Tell how near each outline comes to k = 0, in cycles per metre."""
        outlines = self.playout.outline[self.adcs[members]]
        return np.linalg.norm(nearest_points(outlines)[1], axis=-1).min(axis=1)

    def flags(self) -> Indices:
        """Give the sum of `Flag`s for each acquisition."""
        use = (self.noise, self.navigator, self.reference, self.dual_use)
        flags = (Flag.NOISE, Flag.NAVIGATOR, Flag.CALIBRATION_ONLY, Flag.CALIBRATION_AND_IMAGING)
        return np.select(use, [flag.value for flag in flags], 0)


def sort_acquisitions(playout: Playout, pairing: Pairing) -> Acquisitions:
    """Sort by the labels NOISE, NAV, REF and IMA, and by what needs no label.

    An ADC before the first excitation is noise, and one without a gradient is a navigator.
    """
    adcs = pairing.adcs
    noise, navigator, reference, dual_use = (
        playout.label(name)[adcs] != 0 for name in ("NOISE", "NAV", "REF", "IMA")
    )
    noise |= (playout.excitation[adcs] < 0) | pairing.readouts.flagged(Flag.NOISE)[pairing.first_rows]
    navigator |= (np.ptp(playout.outline, axis=1).max(axis=1) < SAME_K)[adcs]
    if (noise | navigator).all():
        raise InputError(
            f"{playout.path} acquires no readout under a gradient, as in spectroscopy or single-point "
            "imaging, which are not supported.\nGive a scan of images."
        )
    reference &= ~dual_use
    if (noise | navigator | reference).all():
        # A reference scan by itself is an image.
        reference[:] = False
    shot = pairing.runs * len(playout.pulses.block) + playout.excitation[adcs]
    return Acquisitions(playout, adcs, shot, noise, navigator & ~noise, reference, dual_use)


def nearest_points(paths: Doubles) -> tuple[Doubles, Doubles]:
    """Find the point nearest to k = 0 on each straight piece of (..., points, 3) paths.

    Returns the share of the way along each piece, and the point.
    """
    starts, steps = paths[..., :-1, :], np.diff(paths, axis=-2)
    share = (-(starts * steps).sum(axis=-1) / np.maximum((steps**2).sum(axis=-1), 1e-30)).clip(0, 1)
    return share, starts + share[..., None] * steps


def is_echo_planar(scan: Acquisitions, axes: Doubles) -> bool:
    """Tell whether parallel lines change both their direction and their place with no pulse between them."""
    members = scan.imaging
    k, pulses = scan.outlines(members, axes), scan.playout.last_pulse[scan.adcs[members]]
    turns = np.diff(k[:, -1, 0] > k[:, 0, 0]) & (np.diff(pulses) == 0) & (np.diff(scan.shot[members]) == 0)
    moves = np.abs(np.diff(k[:, 2, 1:], axis=0)).max(axis=1) > SAME_K
    return bool(np.count_nonzero(turns & moves) >= LEAST_ALTERNATING * len(members))


def leading_navigators(scan: Acquisitions, axes: Doubles) -> Indices:
    """Find the unlabelled phase-correction lines of an EPI: repeats of one line at the start of a shot.

    The last of them is a line of the image instead, if the train goes on from it by an ordinary blip.
    """
    members = scan.encoded
    shots = scan.shot[members]
    blips = np.diff(scan.outlines(members, axes)[:, 2, 1:], axis=0, append=np.zeros((2, 2)))
    sizes = np.linalg.norm(blips, axis=1)
    starts = np.flatnonzero(np.diff(shots, prepend=-1))
    found = [np.empty(0, np.intp)]
    for start, stop in zip(starts, [*starts[1:], len(members)], strict=True):
        if stop - start < 2 or sizes[start] > SAME_K:
            continue
        moves = np.flatnonzero(sizes[start : stop - 1] > SAME_K)
        end = start + moves[0] + 1 if len(moves) else stop
        goes_on = end < stop - 1 and np.linalg.norm(blips[end] - blips[end - 1]) < SAME_K
        found.append(members[start : end - goes_on])
    return np.concatenate(found)
