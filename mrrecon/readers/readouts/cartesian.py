"""Work out the places of a Cartesian scan's imaging lines, and of the calibration lines that serve them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import ConfigError
from mrrecon.readers.hints import Hints
from mrrecon.readers.raw.ismrmrd.header import Encoding
from mrrecon.readers.readouts.calibration import PlacedLines
from mrrecon.readers.readouts.centres import find_centre
from mrrecon.readers.readouts.grid import cartesian_grid
from mrrecon.readers.readouts.matrices import is_slab, with_readout_oversampling, without_false_partitions
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.references import reference_centres
from mrrecon.readers.readouts.repeats import repeat_warnings, require_line_counters
from mrrecon.readers.readouts.sorting import Roles, group_images
from mrrecon.readers.readouts.stations import Station, rows_at
from mrrecon.readers.readouts.table import (
    Readouts,
)
from mrrecon.readers.readouts.units import in_millimetres


@dataclass
class Notes:
    """The guesses and warnings that gather while readouts are sorted."""

    guesses: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class CartesianLines:
    """The readouts of a measurement, with what the user says about them. Findings are added to `notes`."""

    readouts: Readouts
    roles: Roles
    hints: Hints
    conjugate: bool
    notes: Notes

    def place_imaging(self, encoding: Encoding, rows: Indices) -> Placement:
        """Work out the places of Cartesian imaging readouts."""
        readouts, hints = self.readouts, self.hints
        hints.refuse(("matrix",), "arrays and trajectories", f"{readouts.path} is Cartesian ISMRMRD")
        hints.refuse(("trajectory_units",), "a trajectory", f"{readouts.path} is Cartesian")
        require_line_counters(readouts, rows, encoding)
        encoding = self._with_true_matrix(encoding, rows)
        grid = cartesian_grid(encoding, is_slab(readouts, rows, encoding))
        grid.require_within_limits(self.roles.coils, readouts.path)
        centres, aligns = hints.centre_line or (), hints.corrects("reversed-centre")
        if len(centres) > 1 and not grid.is_slab:
            raise ConfigError(f"{readouts.path} has no partitions. Give --centre-line one number.")
        placement = Placement(readouts, rows, encoding, grid, self.conjugate, centres, aligns_reversed=aligns)
        self.notes.warnings += repeat_warnings(readouts, rows, placement.centres)
        return placement

    def _with_true_matrix(self, encoding: Encoding, rows: Indices) -> Encoding:
        if not self.hints.corrects("header"):
            return encoding
        for repair in (without_false_partitions, with_readout_oversampling):
            repaired = repair(self.readouts, rows, encoding)
            encoding = repaired.encoding
            self.notes.guesses += repaired.guesses
            self.notes.warnings += repaired.warnings
        return encoding

    def place_calibration(
        self, imaging: Placement, own_space: Encoding, station: Station
    ) -> Iterator[PlacedLines]:
        """Place the calibration lines of each encoding space that has the image's field of view."""
        readouts, hints, own = self.readouts, self.hints, imaging.grid
        usable = rows_at(readouts, self.roles.calibration, station)
        if len(self.roles.calibration) and not len(usable):
            self.notes.warnings.append("Calibration lines from another table position are not used.")

        def centres_of(rows: Indices, expected: tuple[int, ...]) -> tuple[int, ...]:
            # Lines that are part of the image share its numbering.
            if not hints.corrects("reference") or np.isin(rows, station.rows).any():
                return expected
            centres, guesses = reference_centres(readouts, rows, expected)
            self.notes.guesses += guesses
            return centres

        for encoding, rows in readouts.by_space(usable):
            grid, axes = own, 3 if own.is_slab else 2
            if encoding is not own_space:
                encoding = in_millimetres(encoding, hints.corrects("header")).encoding
                encoding = self._with_true_matrix(encoding, rows)
                grid = cartesian_grid(encoding, own.is_slab)
            if grid == own:
                centres = centres_of(rows, imaging.centres)
                placement = imaging if centres == imaging.centres else imaging.recentred(centres)
            elif grid.is_slab == own.is_slab and np.allclose(
                grid.fov_mm[:axes], own.fov_mm[:axes], rtol=0.01
            ):
                grid.require_within_limits(self.roles.coils, readouts.path)
                expected = tuple(
                    find_centre(readouts, rows, axis, grid.encoded_shape[1 + axis], stated).counter
                    for axis, stated in enumerate(encoding.centres[: axes - 1])
                )
                centres, aligns = centres_of(rows, expected), hints.corrects("reversed-centre")
                placement = Placement(readouts, rows, encoding, grid, self.conjugate, centres, own, aligns)
            else:
                self.notes.warnings.append("Calibration lines with another field of view are not used.")
                continue
            yield PlacedLines(placement, group_images(readouts, rows))
