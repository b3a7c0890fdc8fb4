"""Work out the places of a Cartesian scan's imaging lines, and of the calibration lines that serve them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import ConfigError
from mrrecon.readers.hints import Hints
from mrrecon.readers.readouts.calibration import PlacedLines
from mrrecon.readers.readouts.centres import find_centre
from mrrecon.readers.readouts.grid import cartesian_grid
from mrrecon.readers.readouts.matrices import is_slab, with_readout_oversampling, without_false_partitions
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.references import reference_centres
from mrrecon.readers.readouts.repeats import repeat_warnings, require_line_counters
from mrrecon.readers.readouts.sorting import Roles, group_images
from mrrecon.readers.readouts.stations import Station, rows_at
from mrrecon.readers.readouts.table import Readouts
from mrrecon.readers.readouts.units import in_millimetres


@dataclass(frozen=True)
class CartesianLines:
    """The readouts of a Cartesian scan, with what the user says about them. Findings are added to `notes`."""

    readouts: Readouts
    roles: Roles
    hints: Hints
    # Whether the samples are conjugated as they are read.
    conjugate: bool
    notes: Notes

    def place_imaging(self, encoding: Encoding, rows: Indices) -> Placement:
        """Check the imaging rows of an encoding space against its matrix, and find where each belongs."""
        readouts, hints, path = self.readouts, self.hints, self.readouts.path
        hints.refuse(
            ("matrix",), "arrays and trajectories", f"{path} is Cartesian {readouts.vocabulary.format}"
        )
        hints.refuse(("trajectory_units",), "a trajectory", f"{path} is Cartesian")
        require_line_counters(readouts, rows, encoding)
        encoding = self._with_true_matrix(encoding, rows)
        grid = cartesian_grid(encoding, is_slab(readouts, rows, encoding))
        grid.require_within_limits(self.roles.coils, path, readouts.vocabulary)
        centres, aligns = hints.centre_line or (), hints.corrects("reversed-centre")
        if len(centres) > 1 and not grid.is_slab:
            raise ConfigError(f"{path} has no partitions. Give --centre-line one number.")
        placement = Placement(readouts, rows, encoding, grid, self.conjugate, centres, aligns_reversed=aligns)
        self.notes.warnings += repeat_warnings(readouts, rows, placement.centres)
        return placement

    def place_calibration(
        self, imaging: Placement, imaging_space: Encoding, station: Station
    ) -> Iterator[PlacedLines]:
        """Place the calibration lines of each encoding space that has the image's field of view.

        `imaging_space` is the image's encoding space, as the protocol has it before any correction.
        """
        readouts, hints, image_grid = self.readouts, self.hints, imaging.grid
        usable = rows_at(readouts, self.roles.calibration, station)
        if len(self.roles.calibration) and not len(usable):
            self.notes.warnings.append("Calibration lines from another table position are not used.")

        def centres_of(rows: Indices, expected: tuple[int, ...]) -> tuple[int, ...]:
            """Give the centre line, and partition, in the numbering of these calibration rows."""
            # Lines that are part of the image share its numbering.
            if not hints.corrects("reference") or np.isin(rows, station.rows).any():
                return expected
            return reference_centres(readouts, rows, expected, self.notes)

        for encoding, rows in readouts.by_encoding(usable):
            grid, axes = image_grid, 3 if image_grid.is_slab else 2
            if encoding is not imaging_space:
                encoding = in_millimetres(encoding, hints.corrects("header")).encoding
                encoding = self._with_true_matrix(encoding, rows)
                grid = cartesian_grid(encoding, image_grid.is_slab)
            if grid == image_grid:
                centres = centres_of(rows, imaging.centres)
                placement = imaging if centres == imaging.centres else imaging.recentred(centres)
            elif grid.is_slab == image_grid.is_slab and np.allclose(
                grid.fov_mm[:axes], image_grid.fov_mm[:axes], rtol=0.01
            ):
                grid.require_within_limits(self.roles.coils, readouts.path, readouts.vocabulary)
                # Doubts about this first guess are dropped, since `centres_of` may yet overrule it.
                expected = tuple(
                    find_centre(readouts, rows, axis, grid.encoded_shape[1 + axis], stated, Notes())
                    for axis, stated in enumerate(encoding.centres[: axes - 1])
                )
                centres, aligns = centres_of(rows, expected), hints.corrects("reversed-centre")
                placement = Placement(
                    readouts, rows, encoding, grid, self.conjugate, centres, image_grid, aligns
                )
            else:
                self.notes.warnings.append("Calibration lines with another field of view are not used.")
                continue
            yield PlacedLines(placement, group_images(readouts, rows))

    def _with_true_matrix(self, encoding: Encoding, rows: Indices) -> Encoding:
        """Correct an encoded matrix that its rows contradict, unless the user has turned that off."""
        if not self.hints.corrects("header"):
            return encoding
        encoding = without_false_partitions(self.readouts, rows, encoding, self.notes)
        return with_readout_oversampling(self.readouts, rows, encoding, self.notes)
