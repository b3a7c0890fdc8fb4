"""Read the EPI readouts of one encoding space image by image, and keep the correction of each image."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Indices, energy
from mrrecon.readers.readouts.epi import ghost
from mrrecon.readers.readouts.epi.ghost import Correction, EchoLines
from mrrecon.readers.readouts.epi.navigators import error_factors
from mrrecon.readers.readouts.epi.regridding import Doubles, Regridding
from mrrecon.readers.readouts.epi.shots import NavigatorBlocks, find_shots
from mrrecon.readers.readouts.table import IMAGE_COUNTERS, Flag, Readouts

# The number of images whose corrections are kept, which are a few numbers each, and of those whose matrices
# are. An image is read several times, but within a short while.
KEPT_CORRECTIONS, KEPT_MATRICES = 1024, 32
# Without phase-correction lines, the strongest of this many slices gives the first estimate for all.
EXAMINED_SLICES = 5


@dataclass(frozen=True)
class Settings:
    """What the correction needs to know beyond the readouts."""

    regridding: Regridding
    # Whether the ghost is corrected.
    corrects: bool
    # Turns a slice's distance from the isocentre along the readout into the `off_centre` of `Regridder`.
    off_centre_per_mm: float
    # The counter `partition` at the centre of k-space.
    centre_partition: int


class EchoImages:
    """The images, or the reference scans, of one encoding space. Each average is an image of its own.

    An image's correction depends only on the file, never on which images were read before it.
    """

    def __init__(
        self, readouts: Readouts, rows: Indices, navigators: Indices, lines: Indices, settings: Settings
    ) -> None:
        """Group `rows` into images. `lines` has all rows that a block of `navigators` may precede."""
        self._readouts, self.settings, self.rows = readouts, settings, rows
        self._flipped, table = readouts.flagged(Flag.REVERSED), readouts.table
        counters = [getattr(table, name)[rows] for name in (*IMAGE_COUNTERS, "average")]
        order = np.lexsort(counters[::-1])
        is_first = np.r_[True, np.any([np.diff(counter[order]) != 0 for counter in counters], axis=0)]
        self._sorted, self._starts = rows[order], np.r_[np.flatnonzero(is_first), len(rows)]
        self._numbers = np.empty(len(rows), np.int32)
        self._numbers[order] = np.cumsum(is_first) - 1

        @cache
        def navigators_of(counter: int) -> NavigatorBlocks:
            """Give the phase-correction lines of the slice with this counter."""
            return NavigatorBlocks.among(
                readouts, *(each[table.slice[each] == counter] for each in (navigators, lines))
            )

        self._navigators_of = navigators_of
        self._first_estimate = cache(self._find_first_estimate)
        self.correction = lru_cache(KEPT_CORRECTIONS)(self._find_correction)
        self._shots = lru_cache(KEPT_MATRICES)(self._find_shots)
        self._matrix = lru_cache(KEPT_MATRICES)(self._make_matrix)
        self._coil_factors = lru_cache(KEPT_MATRICES)(self._make_coil_factors)

    def numbers_of(self, rows: Indices) -> Indices:
        """Give the number of the image that each row belongs to."""
        return self._numbers[np.searchsorted(self.rows, rows)].astype(np.intp)

    def read(self, rows: Indices) -> Iterator[Complex]:
        """Yield each row as a corrected, forward line (coils, points of the encoded matrix)."""
        directions = self.settings.regridding.directions
        facts = (rows, self.numbers_of(rows), self._flipped[rows])
        for samples, row, number, flipped in zip(
            self._readouts.read_samples(rows), *(fact.tolist() for fact in facts), strict=True
        ):
            shot = int(self._shots(number)[self._rows_of(number).searchsorted(row)])
            # A product for each readout gives the same bits, whichever others are read with it.
            with np.errstate(all="ignore"):
                line = samples[:, directions[flipped].used] @ self._matrix(number, shot, flipped)
                if (factors := self._coil_factors(number, flipped)) is not None:
                    line = fft.fft(fft.ifft(line) * factors)
            yield line

    def _rows_of(self, number: int) -> Indices:
        """Give the rows of an image, in rising order."""
        return self._sorted[self._starts[number] : self._starts[number + 1]]

    def _find_shots(self, number: int) -> Indices:
        """Give the shot of each row of an image."""
        rows = self._rows_of(number)
        return find_shots(self._readouts, rows, self._flipped[rows])

    def _make_matrix(self, number: int, shot: int, flipped: bool) -> Complex:
        """Make the matrix (samples, points) that corrects and regrids one direction of one shot."""
        regridder = self.settings.regridding.directions[flipped]
        error = self.correction(number).errors[shot, int(flipped)] if self.settings.corrects else np.zeros(3)
        off_centre = self._off_centre(self._rows_of(number)[0])
        return regridder.corrected(regridder.interpolation, error, off_centre).T.copy()

    def _make_coil_factors(self, number: int, flipped: bool) -> Complex | None:
        """Make the factors (coils, pixels), in the FFT's order, that remove each coil's own error, if any."""
        of_coils = self.correction(number).of_coils if self.settings.corrects else None
        if of_coils is None:
            return None
        regridder = self.settings.regridding.directions[flipped]
        x = np.fft.fftfreq(regridder.size) * regridder.size / regridder.kept
        return error_factors(ghost.HALVES[int(flipped)] * of_coils, x)

    def _off_centre(self, row: int) -> float:
        """Give the `off_centre` of `Regridder.corrected` for a row. It is 0 if the geometry is unusable."""
        table = self._readouts.table
        with np.errstate(all="ignore"):
            distance = float(table.position[row].astype(float) @ table.read_direction[row])
        return distance * self.settings.off_centre_per_mm if np.isfinite(distance) else 0.0

    def _find_correction(self, number: int) -> Correction:
        """Estimate the errors of an image, starting from its phase-correction lines if it has any."""
        rows, shots, image = self._rows_of(number), self._shots(number), self._central_lines(number)
        none = np.zeros((shots.max() + 1, 2, 3))
        if not self.settings.corrects:
            return Correction(none, ghost.remaining_ghost(image, none))
        table = self._readouts.table
        blocks, central = self._navigators_of(int(table.slice[rows[0]])), self._in_central_partition(rows)
        navigators = []
        for shot in range(len(none)):
            serving = blocks.serving(rows[central][shots[central] == shot][0])
            navigators.append(self._load(serving, np.full(len(serving), shot)) if len(serving) else None)
        start = ghost.errors_of_navigators(navigators)
        if start is not None:
            return ghost.correct(image, start, next(filter(None, navigators)))
        error = self._first_estimate(self._orientations(rows[:1])[0].tobytes())
        return ghost.correct(image, none + np.outer(ghost.HALVES, error), None)

    def _orientations(self, rows: Indices) -> Indices:
        """Give the read direction of each row, in hundredths. Delays differ between the gradient axes."""
        directions = np.nan_to_num(self._readouts.table.read_direction[rows].astype(float)).clip(-1, 1)
        return np.rint(100 * directions).astype(np.intp)

    def _find_first_estimate(self, orientation: bytes) -> Doubles:
        """Estimate the error between the directions for all slices of one orientation, from the strongest.

        With one estimate for all, no slice or volume can end up half a field of view from the others.
        """
        firsts = self._sorted[self._starts[:-1]]
        alike = np.flatnonzero(
            (self._orientations(firsts) == np.frombuffer(orientation, np.intp)).all(axis=1)
        )
        numbers = alike[np.unique(self._readouts.table.slice[firsts[alike]], return_index=True)[1]]
        spread = np.unique((np.arange(EXAMINED_SLICES) * 2 + 1) * len(numbers) // (2 * EXAMINED_SLICES))
        images = (self._central_lines(int(number)) for number in numbers[spread])
        return ghost.error_of_image(max(images, key=lambda image: image.norm))

    def _in_central_partition(self, rows: Indices) -> Indices:
        """Give the indices of those `rows` that are in the partition nearest to the centre of k-space."""
        partitions = self._readouts.column("partition", rows)
        return np.flatnonzero(
            partitions == partitions[np.abs(partitions - self.settings.centre_partition).argmin()]
        )

    def _central_lines(self, number: int) -> EchoLines:
        """Read one readout for each line of an image, or of a slab's central partition, by rising line."""
        rows = self._rows_of(number)
        central = self._in_central_partition(rows)
        chosen = central[np.unique(self._readouts.table.line[rows[central]], return_index=True)[1]]
        return self._load(rows[chosen], self._shots(number)[chosen])

    def _load(self, rows: Indices, shots: Indices) -> EchoLines:
        """Read some rows for an estimate. NaN and Inf count as zero, and are reported with their slice."""
        samples = np.stack(list(self._readouts.samples(rows)))
        parts = np.nan_to_num(samples.view(np.float32), posinf=0, neginf=0)
        # Single precision must hold their squares, whatever the scanner's unit. A power of two is exact.
        exponent = int(np.frexp(np.abs(parts).max())[1])
        samples = np.ldexp(parts, -exponent).view(np.complex64)
        flipped, off_centre = self._flipped[rows], self._off_centre(rows[0])
        directions = self.settings.regridding.directions

        def profiles(errors: Doubles) -> Complex:
            """Transform the rows along the readout, without these errors (shots, 2, 3)."""
            result = np.empty((*samples.shape[:2], len(directions[0].to_profile)), np.complex64)
            for shot, direction in sorted(set(zip(shots.tolist(), flipped.tolist(), strict=True))):
                regridder, members = directions[direction], (shots == shot) & (flipped == direction)
                error = errors[shot, int(direction)]
                matrix = regridder.corrected(regridder.to_profile, error, off_centre)
                result[members] = np.tensordot(samples[members, :, regridder.used], matrix, (2, 1))
            return result

        norm = 2.0**exponent * energy(samples) ** 0.5
        return EchoLines(self._readouts.column("line", rows), shots, flipped, profiles, norm)
