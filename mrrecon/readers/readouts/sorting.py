"""Decide what each readout is for, and which image it belongs to."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import InputError, counted
from mrrecon.readers.readouts.table import VOLUME_COUNTERS, Flag, Readouts, most_common
from mrrecon.storage.limits import MOST_COILS, require_at_most

# The values of `VOLUME_COUNTERS`.
Volume = tuple[int, ...]
# Row numbers, by slice counter and volume.
Images = dict[int, dict[Volume, Indices]]
# In these modes the calibration lines come from the imaging sequence itself, so they join the image.
SAME_SEQUENCE = ("embedded", "interleaved")
AUXILIARY = {
    "navigator": Flag.NAVIGATOR,
    "phase correction": Flag.PHASE_CORRECTION,
    "feedback": Flag.FEEDBACK,
    "dummy": Flag.DUMMY,
    "surface coil correction": Flag.SURFACE_COIL_CORRECTION,
    "phase stabilisation": Flag.PHASE_STABILISATION,
}


@dataclass(frozen=True)
class Roles:
    """Row numbers. A row may serve both imaging and calibration."""

    coils: int
    imaging: Indices
    calibration: Indices
    # The number of readouts of each kind that are not used.
    set_aside: dict[str, int]
    # Where the flags of the readouts were overruled, and where they are in doubt.
    corrections: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def guesses(self) -> list[str]:
        kinds = ", ".join(f"{count} {kind}" for kind, count in self.set_aside.items())
        aside = f"Set aside {counted(sum(self.set_aside.values()), 'readout')}: {kinds}."
        return [aside, *self.corrections] if kinds else [*self.corrections]


def compressed(path: Path) -> InputError:
    return InputError(f"{path} has compressed readouts, which are not supported. Export it uncompressed.")


def sort_readouts(readouts: Readouts) -> Roles:
    path, heads, header = readouts.path, readouts.heads, readouts.header
    if readouts.flagged(Flag.COMPRESSED).any():
        raise compressed(path)
    usable, set_aside = ~readouts.flagged(Flag.NOISE), {}

    def put_aside(kind: str, members: Mask) -> None:
        if count := np.count_nonzero(usable & members):
            set_aside[kind] = int(count)
        usable[members] = False

    for kind, flag in AUXILIARY.items():
        put_aside(kind, readouts.flagged(flag))
    put_aside("empty", (heads["number_of_samples"] == 0) | (heads["active_channels"] == 0))
    both = readouts.flagged(Flag.CALIBRATION_AND_IMAGING)
    calibration_only = readouts.flagged(Flag.CALIBRATION) & ~both
    imaging = usable & ~calibration_only
    if not imaging.any():
        raise InputError(
            f"{path} has no imaging readouts, only noise or adjustment data.\n"
            "Convert the measurement that holds the scan; for siemens_to_ismrmrd, choose it with -z."
        )
    spaces = heads["encoding_space_ref"]
    if spaces[usable].max() >= len(header.encodings):
        raise InputError(
            f"readouts of {path} refer to encoding space {spaces[usable].max()}, but its header "
            f"describes {counted(len(header.encodings), 'space')}.\nConvert the scan again."
        )
    coils = most_common(heads["active_channels"][imaging])
    require_at_most(coils, MOST_COILS, "coils", path)
    put_aside("of other coils", heads["active_channels"] != coils)
    readouts.require_whole(np.flatnonzero(usable))
    imaging &= usable
    for space in np.unique(spaces[imaging]):
        if header.encodings[space].calibration_mode in SAME_SEQUENCE:
            imaging |= usable & (spaces == space)
    calibration = usable & (calibration_only | both)
    return Roles(coils, np.flatnonzero(imaging), np.flatnonzero(calibration), set_aside)


def group_images(readouts: Readouts, rows: Indices) -> Images:
    """The rows of each slice counter and volume."""
    counters = np.column_stack([readouts.field(name, rows) for name in ("slice", *VOLUME_COUNTERS)])
    order = np.lexsort(counters.T[::-1])
    starts = np.flatnonzero(np.diff(counters[order], axis=0, prepend=-1).any(axis=1))
    keys, groups = counters[order[starts]], np.split(rows[order], starts[1:])
    images: Images = {}
    for (counter, *volume), members in zip(keys.tolist(), groups, strict=False):
        images.setdefault(counter, {})[tuple(volume)] = members
    return images
