"""Work out the line, slice, echo and repetition of each readout, which ParaVision stores without labels.

The loops run, from the innermost outwards, over

    1. the phase-encoding steps of one train: ACQ_phase_factor of them, such as the echoes of RARE;
    2. the NI objects, in the order ACQ_obj_order. An object is one echo or movie frame of one slice;
    3. the trains, through the lines and then through the partitions;
    4. the NR repetitions.

The scanner adds up the averages NA and NAE, and leaves out the dummy scans, before it writes the file.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrrecon.arrays import Indices
from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.raw.bruker.kinds import method_name
from mrrecon.storage.limits import LARGEST_MATRIX, MOST_READOUTS, require_at_most

# The sequences of ParaVision 360 that take one line of every slice before the next line of any.
ONE_LINE_AT_A_TIME = ("FLASH", "FCFLASH", "MGE", "MSME", "FIELDMAP")


@dataclass(frozen=True)
class Loops:
    """The loops of a scan. Its methods spread a value for each turn of one loop over all readouts."""

    # (steps, 2): the line and the partition from k = 0, in the order of acquisition. A radial or spiral scan
    # has the number of the shot for a line.
    steps: Indices
    # The number of steps in a train.
    train: int
    # (objects,) each: the slice, echo and frame of the objects, in the order of acquisition.
    slice: Indices
    echo: Indices
    frame: Indices
    repetitions: int

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The lengths of the loops, from the outermost inwards."""
        return self.repetitions, len(self.steps) // self.train, len(self.slice), self.train

    @property
    def slice_order(self) -> Indices:
        """The slices, in the order in which each is first excited."""
        return self.slice[np.sort(np.unique(self.slice, return_index=True)[1])]

    def __len__(self) -> int:
        return prod(self.shape)

    def by_step(self, values: ArrayLike) -> NDArray[Any]:
        """Make a column from a counter's value at each phase-encoding step."""
        return self._spread(np.asarray(values, np.uint16).reshape(-1, 1, self.train))

    def by_object(self, values: ArrayLike) -> NDArray[Any]:
        """Make a column from a counter's value for each object."""
        return self._spread(np.asarray(values, np.uint16)[:, None])

    def by_repetition(self) -> NDArray[Any]:
        """Make the column of the repetition counter."""
        return self._spread(np.arange(self.repetitions, dtype=np.uint16)[:, None, None, None])

    def _spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeat values along the loops that they lack. A constant column takes no memory."""
        if not np.ptp(values):
            return np.broadcast_to(values.flat[0], len(self))
        return np.broadcast_to(values, self.shape).ravel()


def find_loops(header: Header, kind: str) -> Loops:
    """Read the loops of a scan whose trajectory is of this `kind`."""
    steps = _phase_encodes(header) if kind in ("cartesian", "epi") else _shots(header)
    order = header.integers("ACQ_obj_order", header.count("NI"))
    if not np.array_equal(np.sort(order), np.arange(len(order))):
        raise header.damaged("ACQ_obj_order does not name each object once")
    train = header.count("PVM_EpiNEchoes") if kind == "epi" else _train_length(header, len(steps), len(order))
    if len(steps) % train:
        raise header.damaged(f"its {len(steps)} phase-encoding steps do not make trains of {train}")

    # The objects are numbered slice by slice, and within a slice the echo varies fastest.
    slices, echoes = header.count("NSLICES"), header.count("PVM_NEchoImages", 1)
    per_slice = len(order) // slices
    frames = max(header.number("PVM_NMovieFrames", 1), header.number("ACQ_n_movie_frames", 1))
    if len(order) % (slices * echoes) or (slices > 1 and per_slice not in (echoes, echoes * frames)):
        raise header.unsupported(f"a scan with {len(order)} objects for {slices} slices in an unknown order")
    within = order % per_slice
    loops = Loops(steps, train, order // per_slice, within % echoes, within // echoes, header.count("NR"))
    require_at_most(prod(loops.shape), MOST_READOUTS, "readouts", header.name)
    return loops


def _phase_encodes(header: Header) -> Indices:
    """Give the (steps, 2) line and partition of a Cartesian scan from k = 0, in the order of acquisition."""
    sizes = header.integers("PVM_EncMatrix", header.count("ACQ_dim"))[1:].tolist()
    # Newer versions list every step, since compressed sensing and elliptical sampling fill no rectangle.
    if header.version >= 7 and "PVM_EncGenSteps1" in header:
        lines = header.integers("PVM_EncGenSteps1")
        partitions = header.integers("PVM_EncGenSteps2", len(lines)) if len(sizes) > 1 else 0 * lines
        steps = _of_one_frame(np.column_stack([lines, partitions]), header.count("PVM_NMovieFrames", 1))
        if len(steps) > prod(sizes):
            raise header.unsupported("a scan whose sampling changes from frame to frame")
    else:
        lines = header.integers("PVM_EncSteps1", sizes[0])
        partitions = header.integers("PVM_EncSteps2", sizes[1]) if len(sizes) > 1 else np.zeros(1, np.intp)
        require_at_most(prod(sizes), MOST_READOUTS, "readouts", header.name)
        steps = np.column_stack([np.tile(lines, len(partitions)), np.repeat(partitions, len(lines))])
    require_at_most(2 * int(np.abs(steps).max()), LARGEST_MATRIX, "points along its matrix", header.name)
    return steps


def _of_one_frame(steps: Indices, frames: int) -> Indices:
    """Keep the (steps, 2) of one frame, if a cine lists the same ones for each of its `frames`."""
    if len(steps) % frames == 0:
        for by_frame in (steps.reshape(-1, frames, 2).swapaxes(0, 1), steps.reshape(frames, -1, 2)):
            if (by_frame == by_frame[0]).all():
                return by_frame[0]
    return steps


def _shots(header: Header) -> Indices:
    """Number the spokes or spiral arms of an image, as (shots, 2) with zeros for the partition."""
    shots = np.arange(header.count("NPro" if "NPro" in header else "PVM_SpiralNbOfInterleaves"))
    return np.column_stack([shots, 0 * shots])


def _train_length(header: Header, steps: int, objects: int) -> int:
    """Count the phase-encoding steps that one object takes in a row, of the scan's `steps`."""
    if header.version < 360:
        return header.count("ACQ_phase_factor")
    # ParaVision 360 leaves ACQ_phase_factor at 1, whatever the sequence does.
    if "PVM_RareFactor" in header:
        return header.count("PVM_RareFactor")
    if header.is_on("AngioMode"):
        return steps
    if objects == 1 or method_name(header) in ONE_LINE_AT_A_TIME or "NPro" in header:
        return 1
    # The second field of a job counts the blocks of one pass through all objects.
    if [job[1:2] for job in header.structs("ACQ_jobs")[:1]] == [[objects]]:
        return 1
    raise header.unsupported("a scan of ParaVision 360 whose order of lines and slices is not known")


def step_warnings(header: Header, steps: Indices) -> list[str]:
    """Warn if the gradient table in `acqp` contradicts the (steps, 2) of `method`, as a custom one may."""
    if "ACQ_spatial_phase_1" not in header or "User_Defined_Encoding" not in header.words(
        "ACQ_phase_encoding_mode"
    ):
        return []
    played = header.numbers("ACQ_spatial_phase_1")
    lines = steps[: len(played), 0]
    if len(lines) != len(played) or not played.any():
        return []
    if np.abs(played * np.abs(lines).max() / np.abs(played).max() - lines).max() <= 1:
        return []
    return [
        "The gradient table ACQ_spatial_phase_1 has another order of lines than PVM_EncSteps1, which is "
        "used. If the sequence plays a table of its own, the image is wrong: correct PVM_EncSteps1."
    ]
