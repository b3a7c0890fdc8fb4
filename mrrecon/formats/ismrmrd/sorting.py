"""Decide what each readout is for, and which image it belongs to."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError, counted
from mrrecon.formats.ismrmrd.header import Header
from mrrecon.formats.ismrmrd.readouts import Flag, Readouts, most_common

# The counters that tell images of one slice apart. On the fourth axis, the last varies fastest.
VOLUME_COUNTERS = ("repetition", "set", "phase", "contrast")
Volume = tuple[int, ...]
# In these modes the calibration lines come from the imaging sequence itself, so they join the image.
SAME_SEQUENCE = ("embedded", "interleaved")


@dataclass(frozen=True)
class Roles:
    """Row numbers. A row may serve both imaging and calibration."""

    coils: int
    imaging: Indices
    calibration: Indices
    guesses: tuple[str, ...]


def sort_readouts(readouts: Readouts, header: Header) -> Roles:
    path, heads = readouts.path, readouts.heads
    if readouts.flagged(Flag.COMPRESSED).any():
        raise InputError(f"{path} has compressed readouts, which are not supported. Export it uncompressed.")
    usable = ~readouts.flagged(Flag.NOISE | Flag.AUXILIARY) & (heads["number_of_samples"] > 0)
    usable &= heads["active_channels"] > 0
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
    usable &= heads["active_channels"] == coils
    imaging &= usable
    for space in np.unique(spaces[imaging]):
        if header.encodings[space].calibration_mode in SAME_SEQUENCE:
            imaging |= usable & (spaces == space)
    aside = np.count_nonzero(~usable & ~readouts.flagged(Flag.NOISE))
    note = f"Set aside {counted(int(aside), 'readout')} of navigators, feedback, corrections or other coils."
    calibration = usable & (calibration_only | both)
    return Roles(coils, np.flatnonzero(imaging), np.flatnonzero(calibration), (note,) if aside else ())


def group_images(readouts: Readouts, rows: Indices) -> dict[int, dict[Volume, Indices]]:
    """The rows of each slice counter and volume."""
    counters = np.column_stack([readouts.field(name, rows) for name in ("slice", *VOLUME_COUNTERS)])
    keys, owner, sizes = np.unique(counters, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(rows[np.argsort(owner.ravel(), kind="stable")], np.cumsum(sizes)[:-1])
    images: dict[int, dict[Volume, Indices]] = {}
    for (counter, *volume), members in zip(keys.tolist(), groups, strict=False):
        images.setdefault(counter, {})[tuple(volume)] = members
    return images
