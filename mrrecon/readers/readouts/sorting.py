"""Decide what each readout is for, and which image it belongs to."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import InputError, counted
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import CalibrationMode
from mrrecon.readers.readouts.table import IMAGE_COUNTERS, Flag, Readouts, compressed_error, most_common
from mrrecon.storage.limits import MOST_COILS, require_at_most

# The (repetition, set, cardiac phase, echo) of an image.
Volume = tuple[int, ...]
# The rows of each image: by the slice counter, and then by the volume.
Images = dict[int, dict[Volume, Indices]]

# The readouts that are set aside, by the names under which the user sees them counted.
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
    """Which rows of the table make the image, and which the coil maps. A row may serve both."""

    # The number of coils that all these rows have.
    coils: int
    imaging: Indices
    calibration: Indices
    # The number of readouts of each kind that are not used.
    set_aside: dict[str, int]


def sort_readouts(readouts: Readouts, notes: Notes) -> Roles:
    """Divide the readouts by their flags into imaging lines, calibration lines and those that are not used.

    Noise readouts have none of these roles. Readouts with another number of coils than most imaging lines
    have, such as those of the body coil, are set aside too. A count of what is set aside goes to `notes`.
    """
    path, table, encodings = readouts.path, readouts.table, readouts.protocol.encodings
    if readouts.flagged(Flag.COMPRESSED).any():
        raise compressed_error(path)
    usable, set_aside = ~readouts.flagged(Flag.NOISE), {}

    def put_aside(kind: str, members: Mask) -> None:
        """Mark these rows as unusable, and count under `kind` those that were not so already."""
        if count := np.count_nonzero(usable & members):
            set_aside[kind] = int(count)
        usable[members] = False

    for kind, flag in AUXILIARY.items():
        put_aside(kind, readouts.flagged(flag))
    put_aside("empty", (table.samples == 0) | (table.coils == 0))
    imaging = usable & ~readouts.flagged(Flag.CALIBRATION_ONLY)
    if not imaging.any():
        raise InputError(
            f"{path} has no imaging readouts, only noise or adjustment data.\n"
            f"{readouts.vocabulary.choose_measurement}"
        )
    if (last_space := table.encoding[usable].max()) >= len(encodings):
        raise InputError(
            f"readouts of {path} refer to encoding space {last_space}, but its header "
            f"describes {counted(len(encodings), 'space')}.\n{readouts.vocabulary.export_again}"
        )
    coils = most_common(table.coils[imaging])
    require_at_most(coils, MOST_COILS, "coils", path)
    put_aside("of other coils", table.coils != coils)
    readouts.require_samples(np.flatnonzero(usable))
    imaging &= usable
    for space in np.unique(table.encoding[imaging]):
        if encodings[space].calibration_mode is CalibrationMode.EMBEDDED:
            imaging |= usable & (table.encoding == space)
    calibration = usable & readouts.flagged(Flag.CALIBRATION_ONLY | Flag.CALIBRATION_AND_IMAGING)
    if set_aside:
        kinds = ", ".join(f"{count} {kind}" for kind, count in set_aside.items())
        notes.guesses.append(f"Set aside {counted(sum(set_aside.values()), 'readout')}: {kinds}.")
    return Roles(coils, np.flatnonzero(imaging), np.flatnonzero(calibration), set_aside)


def group_images(readouts: Readouts, rows: Indices) -> Images:
    """Divide rows into images by their slice and volume counters, in the rising order of those counters.

    The rows of one image, which has all its averages, keep their order.
    """
    counters = readouts.columns(IMAGE_COUNTERS, rows)
    order = np.lexsort(counters.T[::-1])
    starts = np.flatnonzero(np.diff(counters[order], axis=0, prepend=-1).any(axis=1))
    keys, groups = counters[order[starts]], np.split(rows[order], starts[1:])
    images: Images = {}
    for (slice_counter, *volume), members in zip(keys.tolist(), groups, strict=False):
        images.setdefault(slice_counter, {})[tuple(volume)] = members
    return images
