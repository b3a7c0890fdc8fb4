"""Present a table of readouts with its EPI rows regridded and corrected, so that they are Cartesian lines."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask
from mrrecon.findings import Finding
from mrrecon.readers.hints import Hints
from mrrecon.readers.readouts.epi.ghost import CORRECTION
from mrrecon.readers.readouts.epi.images import EchoImages, Settings
from mrrecon.readers.readouts.epi.regridding import plan_regridding
from mrrecon.readers.readouts.grid import cartesian_grid
from mrrecon.readers.readouts.matrices import with_readout_oversampling
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import EchoTrain, Encoding
from mrrecon.readers.readouts.sorting import Roles, group_images
from mrrecon.readers.readouts.table import Flag, Readouts
from mrrecon.readers.readouts.units import in_millimetres

NOT_EPI = -1


def is_echo_planar(readouts: Readouts, rows: Indices, encoding: Encoding) -> bool:
    """Tell whether the rows of an encoding space are those of an EPI scan.

    A scan that calls itself Cartesian is EPI too if its readouts change direction within an image, and it has
    phase-correction lines or describes its ramps. Bipolar echoes differ, in that they reverse whole images.
    """
    if encoding.trajectory != "cartesian":
        return encoding.trajectory == "epi"
    if not encoding.echo_train.forward_k and not readouts.flagged(Flag.PHASE_CORRECTION).any():
        return False
    flipped = readouts.flagged(Flag.REVERSED)
    slices = group_images(readouts, rows).values() if flipped[rows].any() else ()
    return any(flipped[image].any() != flipped[image].all() for images in slices for image in images.values())


class EchoPlanarLines:
    """The EPI rows of a measurement. In `readouts` they are forward lines of a Cartesian encoding space.

    All other rows stay as they are, and a measurement without EPI keeps its own `readouts`.
    """

    def __init__(self, stored: Readouts, roles: Roles, hints: Hints, conjugate: bool, notes: Notes) -> None:
        """Plan the regridding, without reading the images. What is assumed is added to `notes`."""
        self.readouts = self._stored = stored
        self._roles, self._hints, self._conjugate, self._notes = roles, hints, conjugate, notes
        self._groups: list[EchoImages] = []
        is_used = np.zeros(len(stored.table), bool)
        is_used[roles.imaging] = is_used[roles.calibration] = True
        encodings = list(stored.protocol.encodings)
        for encoding, rows in stored.by_encoding(np.flatnonzero(is_used)):
            if is_echo_planar(stored, rows, encoding):
                encodings[stored.table.encoding[rows[0]]] = self._add_space(encoding, rows)
        if self._groups or tuple(encodings) != stored.protocol.encodings:
            # For each row of the table, its index in `_groups`.
            self._group_of = np.full(len(stored.table), NOT_EPI, np.int16)
            for index, group in enumerate(self._groups):
                self._group_of[group.rows] = index
            self.readouts = self._as_cartesian(tuple(encodings))

    def has(self, rows: Indices) -> bool:
        """Tell whether the rows of an image are EPI."""
        return bool(self._groups and len(rows) and self._group_of[rows[0]] != NOT_EPI)

    def findings(self, rows: Indices) -> tuple[Finding, ...]:
        """Tell what was corrected in an image's rows, and whether a ghost remains."""
        if not self.has(rows):
            return ()
        group = self._groups[self._group_of[rows[0]]]
        numbers = np.unique(group.numbers_of(rows)).tolist()
        return tuple(finding for number in numbers for finding in group.correction(number).findings)

    def noise_gain(self, rows: Indices) -> float:
        """Give the factor by which regridding changes the noise level σ of an image."""
        if not self.has(rows):
            return 1.0
        directions = self._groups[self._group_of[rows[0]]].settings.regridding.directions
        return float(np.mean([direction.noise_gain for direction in directions]) ** 0.5)

    def _add_space(self, encoding: Encoding, rows: Indices) -> Encoding:
        """Take on the EPI among the rows of an encoding space, and give the Cartesian space that results."""
        stored, hints, table = self._stored, self._hints, self._stored.table
        flipped = stored.flagged(Flag.REVERSED)
        is_imaging: Mask = np.isin(rows, self._roles.imaging, kind="table")
        imaging, reference = rows[is_imaging], rows[~is_imaging]
        # A reference scan that never turns round is an ordinary gradient echo, unless the image is like it.
        is_flyback = len(imaging) and not flipped[imaging].any()
        is_alike = is_flyback and (table.samples[reference] == table.samples[imaging[0]]).all()
        echo_planar = (imaging, reference) if is_alike or flipped[reference].any() else (imaging,)
        kinds = [kind for kind in echo_planar if len(kind)]
        if not kinds:
            return replace(encoding, trajectory="cartesian", echo_train=EchoTrain())
        if is_flyback:
            self._notes.guesses.append("No line of the EPI scan is flagged as reversed, so none is flipped.")
        if hints.corrects("header") and not encoding.echo_train.forward_k:
            encoding = with_readout_oversampling(stored, kinds[0], encoding, self._notes)
        grid = cartesian_grid(in_millimetres(encoding, hints.corrects("header")).encoding, is_slab=False)
        grid.require_within_limits(self._roles.coils, stored.path, stored.vocabulary)
        regridding = plan_regridding(stored, np.concatenate(kinds), encoding, grid)
        if regridding.has_ramps:
            self._notes.guesses.append(
                "The EPI readouts are sampled on the gradient's ramps, and are regridded."
            )

        per_mm = 0.0
        if encoding.echo_train.shifted_by_frequency and grid.has_size:
            # The samples are conjugated only later.
            per_mm = (-1 if self._conjugate else 1) * grid.shape[0] / grid.encoded_shape[0] / grid.fov_mm[0]
        settings = Settings(regridding, hints.corrects(CORRECTION), per_mm, encoding.stated_centres[1])
        navigators = np.flatnonzero(
            stored.flagged(Flag.PHASE_CORRECTION)
            & ~stored.flagged(Flag.NOISE | Flag.DUMMY)
            & (table.encoding == table.encoding[rows[0]])
            & (table.samples == regridding.samples)
            & (table.coils == self._roles.coils)
        )
        self._groups += [EchoImages(stored, kind, navigators, rows, settings) for kind in kinds]
        return replace(encoding, trajectory="cartesian")

    def _as_cartesian(self, encodings: tuple[Encoding, ...]) -> Readouts:
        """Describe the regridded rows in a new table, whose samples `_read` gives."""
        table = self._stored.table
        names = ("flags", "samples", "centre_sample", "discard_first", "discard_last")
        columns = {name: getattr(table, name).astype(np.uint16) for name in names}
        for group in self._groups:
            regridding = group.settings.regridding
            size, (start, stop) = regridding.directions[0].size, regridding.covered
            columns["flags"][group.rows] &= ~np.uint16(Flag.REVERSED.value)
            for name, value in zip(names[1:], (size, size // 2, start, size - stop), strict=True):
                columns[name][group.rows] = value
        protocol = replace(self._stored.protocol, encodings=encodings)
        return replace(
            self._stored, protocol=protocol, table=replace(table, **columns), read_samples=self._read
        )

    def _read(self, rows: Indices) -> Iterator[Complex]:
        """Yield the (coils, samples) of each row: regridded if it is EPI, and otherwise as stored."""
        for run in np.split(rows, np.flatnonzero(np.diff(self._group_of[rows])) + 1):
            read = self._groups[self._group_of[run[0]]].read if self.has(run) else self._stored.read_samples
            yield from read(run)
