"""Where the acquisitions of a Pulseq scan lie in k-space, in the terms of the table of readouts."""

from dataclasses import dataclass, field

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.frame import Frame
from mrrecon.readers.raw.pulseq.lattice import Lattice, find_lattice
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import LONGEST_MM, SHORTEST_MM, Encoding, Space


@dataclass
class Layout:
    """The encoding spaces of a scan, and arrays with a value for each of its acquisitions."""

    encodings: list[Encoding]
    # Columns of the table of readouts.
    line: Indices
    partition: Indices
    centre_sample: Indices
    encoding: Indices
    # Flags beyond those for the acquisition's use.
    flags: Indices
    # Whether the samples are to be read backwards, and the share of a step by which they then miss the grid.
    flipped: Mask
    misses: Doubles
    # −1 for each axis of the frame that the counters run against, and otherwise 1.
    signs: Doubles = field(default_factory=lambda: np.ones(3))
    # The echo of each acquisition, where the trajectory tells it.
    echo: Indices | None = None
    notes: Notes = field(default_factory=Notes)

    @classmethod
    def empty(cls, length: int) -> "Layout":
        """Make a layout of zeros, to be filled in."""
        line, partition, centre, encoding, flags = np.zeros((5, length), np.intp)
        return cls([], line, partition, centre, encoding, flags, np.zeros(length, bool), np.zeros(length))


@dataclass(frozen=True)
class Extent:
    """One axis of an encoding space: its encoded matrix, and fields of view in metres."""

    size: int
    encoded_fov: float
    # What the sequence states, or zero. Whatever is encoded beyond it is oversampling.
    stated_fov: float = 0.0

    @property
    def image_size(self) -> int:
        """The number of voxels within the stated field of view."""
        if not 0 < self.stated_fov < self.encoded_fov:
            return self.size
        return max(round(self.size * self.stated_fov / self.encoded_fov), 1)


def encoding_of(trajectory: str, extents: tuple[Extent, Extent, Extent], frame: Frame) -> Encoding:
    """Make an encoding space from its read, phase and slice axes, with k = 0 in the middle of each."""
    x, y, z = extents
    if not all(SHORTEST_MM < 1e3 * axis.encoded_fov < LONGEST_MM for axis in (x, y)):
        raise ValueError("its gradients give an impossible field of view")

    def space(sizes: tuple[int, int, int]) -> Space:
        # Six digits are all that the file has, and make round numbers round again.
        width, height, depth = (
            float(f"{1e3 * axis.encoded_fov * size / axis.size:.5g}")
            for axis, size in zip(extents, sizes, strict=True)
        )
        return Space(sizes, (width, height, depth))

    return Encoding(
        encoded=space((x.size, y.size, z.size)),
        recon=space((x.image_size, y.image_size, z.image_size)),
        trajectory=trajectory,
        centres=(y.size // 2, z.size // 2),
        multiband=frame.bands,
        fov_name="the sequence's FOV",
    )


def place_partitions(scan: Acquisitions, frame: Frame, layout: Layout) -> Extent:
    """Fill in the counter `partition`, and give the slice axis. For 2D slices, that is their thickness."""
    if not frame.is_slab:
        return Extent(1, frame.thickness)
    kz = scan.outlines(scan.encoded, frame.axes)[:, 2, 2]
    lattice = find_lattice(kz, frame.fov[2])
    if lattice is None:
        raise InputError(
            f"the partitions of {scan.playout.path} are not evenly spaced in k-space, which is not "
            "supported.\nOnly 2D trajectories and even stacks of them can be reconstructed."
        )
    layout.partition[:] = lattice.size // 2
    layout.partition[scan.encoded], layout.signs[2] = lattice.counters(kz), np.sign(lattice.step)
    return extent_of(lattice, frame.fov[2])


def extent_of(lattice: Lattice, stated_fov: float) -> Extent:
    """Give the axis that a lattice encodes."""
    return Extent(lattice.size, lattice.fov, stated_fov)
