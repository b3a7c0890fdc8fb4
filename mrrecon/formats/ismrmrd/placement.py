"""Place the readouts of one encoding space in k-space."""

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask
from mrrecon.errors import InputError, shape_text
from mrrecon.formats.ismrmrd.grid import grid_of
from mrrecon.formats.ismrmrd.header import Encoding
from mrrecon.formats.ismrmrd.readouts import Flag, Readouts, most_common
from mrrecon.formats.stored import require_finite
from mrrecon.fourier import centre_window, to_image, to_kspace
from mrrecon.scan import Slice

LINE = "kspace_encode_step_1"
# Scanners do acquire a few lines too many. More than this share means that the header is wrong.
MOST_OUTSIDE = 0.25
# The Siemens converter keeps the scanner's own centre line in this user counter.
SIEMENS_CENTRE = 5


class Placement:
    def __init__(
        self, readouts: Readouts, rows: Indices, encoding: Encoding, siemens: bool, conjugate: bool
    ) -> None:
        self.grid = grid_of(encoding)
        self.guesses: list[str] = []
        self.warnings: list[str] = []
        self._readouts = readouts
        self._conjugate = conjugate
        self._reversed = readouts.flagged(Flag.REVERSED)
        self._coils = int(readouts.field("active_channels", rows)[0])
        self._centre_line = self._find_centre_line(rows, encoding.centre_line, siemens)
        # A centre of zero is a field that nobody filled in, unless the readout is half an echo.
        self._centre_unset = not readouts.field("center_sample", rows).any() and bool(
            readouts.field("number_of_samples", rows).max() > 0.75 * self.grid.encoded_shape[0]
        )
        if self._centre_unset:
            self.guesses.append(
                "center_sample is 0, so the echo is taken to be in the middle of the readout."
            )
        self._check_fit(rows)

    def assemble(self, rows: Indices, name: str) -> Slice:
        """Average the rows into k-space, and remove the readout oversampling."""
        samples, lines = self.grid.encoded_shape
        # Lines come first here, so that each readout is contiguous.
        total = np.zeros((self._coils, lines, samples), np.complex64)
        hits = np.zeros((lines, samples), np.float32)
        for row, data, (line, start, first, last) in zip(
            rows, self._readouts.samples(rows), self._destinations(rows), strict=True
        ):
            if first < last:
                ordered = data[:, ::-1] if self._reversed[row] else data
                total[:, line, first:last] += ordered[:, first - start : last - start]
                hits[line, first:last] += 1
        require_finite(total, name)
        if hits.max() > 1:
            total /= np.maximum(hits, 1)
        kspace, mask = _crop_readout(total, hits > 0, self.grid.shape[0])
        kspace = kspace.conj() if self._conjugate else kspace
        return Slice(np.ascontiguousarray(kspace.swapaxes(1, 2)), np.ascontiguousarray(mask.T))

    def _destinations(self, rows: Indices) -> Indices:
        """For each row: its line, the place of its first sample, and the range of places that it fills."""
        samples, lines = self.grid.encoded_shape
        line, count, centre, before, after = (
            self._readouts.field(name, rows)
            for name in (LINE, "number_of_samples", "center_sample", "discard_pre", "discard_post")
        )
        line += lines // 2 - self._centre_line
        if self._centre_unset:
            centre = count // 2
        flipped = self._reversed[rows]
        # Flipping moves an asymmetric echo to the other side; a symmetric one stays at count // 2.
        start = samples // 2 - np.where(flipped & (centre != count // 2), count - centre, centre)
        first = np.maximum(start + np.where(flipped, after, before), 0)
        last = np.minimum(start + count - np.where(flipped, before, after), samples)
        last = np.where((line >= 0) & (line < lines), np.maximum(first, last), first)
        return np.column_stack([line, start, first, last])

    def _check_fit(self, rows: Indices) -> None:
        count, before, after = (
            self._readouts.field(name, rows) for name in ("number_of_samples", "discard_pre", "discard_post")
        )
        _, _, first, last = self._destinations(rows).T
        outside = 1 - (last - first).sum() / max((count - before - after).sum(), 1)
        finding = f"{outside:.1%} of the samples lie outside the {shape_text(self.grid.encoded_shape)} matrix"
        if outside > MOST_OUTSIDE:
            raise InputError(
                f"{finding} of {self._readouts.path}.\nCorrect encodedSpace and encodingLimits in its header."
            )
        if outside > 0:
            self.warnings.append(f"{finding}, and are left out.")

    def _find_centre_line(self, rows: Indices, stated: int | None, siemens: bool) -> int:
        lines = self._readouts.field(LINE, rows)
        middle = self.grid.encoded_shape[1] // 2
        centre = middle if stated is None else stated
        if stated is None:
            self.guesses.append(f"The header names no centre line, so line {middle} is the first guess.")
        rivals = {centre}
        if siemens and (scanners := most_common(self._readouts.heads["idx"]["user"][rows, SIEMENS_CENTRE])):
            rivals.add(scanners)
        if not stated:
            rivals |= {middle, int(lines.min() + lines.max() + 1) // 2}
        if len(rivals) == 1:
            return centre

        def peak(line: int) -> float:
            nearest = rows[np.abs(lines - line) == np.abs(lines - line).min()][:64]
            return float(np.mean([np.abs(data).max(initial=0) for data in self._readouts.samples(nearest)]))

        best = max(sorted(rivals, key=lambda line: line != centre), key=peak)
        others = " or ".join(map(str, sorted(rivals - {best})))
        self.warnings.append(
            f"The centre of k-space is in doubt. Line {best} is used: it has more signal than line {others}."
        )
        return best


def _crop_readout(kspace: Complex, mask: Mask, kept: int) -> tuple[Complex, Mask]:
    """Narrow the field of view along the last axis of (coils, lines, samples). The noise level stays."""
    samples = mask.shape[1]
    if kept == samples:
        return kspace, mask
    acquired = mask.any(axis=1)
    profiles = to_image(kspace[:, acquired], axes=(-1,))[..., centre_window(samples, kept)]
    cropped = np.zeros((*kspace.shape[:2], kept), np.complex64)
    cropped[:, acquired] = to_kspace(profiles, axes=(-1,))
    nearest = np.rint((np.arange(kept) - kept // 2) * samples / kept).astype(int) + samples // 2
    mask = mask[:, nearest.clip(0, samples - 1)]
    return cropped * mask, mask
