"""Say where the readouts of a Cartesian, EPI, radial or spiral scan lie in k-space."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrrecon.arrays import Indices, Real
from mrrecon.readers.raw.bruker import encoding as spaces
from mrrecon.readers.raw.bruker.epi import echo_train
from mrrecon.readers.raw.bruker.geometry import Slices
from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.raw.bruker.loops import Loops, step_warnings
from mrrecon.readers.raw.bruker.samples import SampleFile
from mrrecon.readers.raw.bruker.trajectory import read_shots
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.table import Flag


@dataclass(frozen=True)
class Sampling:
    """How the readouts of a scan cover k-space."""

    encoding: Encoding
    # The columns of the table that say so.
    columns: dict[str, ArrayLike]
    # Gives k for some rows along each axis of the image, in cycles per field of view, as (rows, samples or 1,
    # 3). It is zero along an axis whose offset the scanner has applied.
    unshifted_k: Callable[[Indices], NDArray[Any]]
    read_trajectory: Callable[[Indices], Iterator[Real]] = lambda rows: iter(())


def find_sampling(
    header: Header, kind: str, loops: Loops, stored: SampleFile, slices: Slices, notes: Notes
) -> Sampling:
    """Describe the readouts of a scan whose trajectory is of this `kind`."""
    if kind == "cartesian":
        return _cartesian(header, loops, stored, notes)
    if kind == "epi":
        return _epi(header, loops, stored, notes)
    return _non_cartesian(header, kind, loops, stored, slices, notes)


def _lines(header: Header, loops: Loops, samples: int, echo: spaces.Echo) -> Sampling:
    """Place forward readouts of this many `samples` on the lines and partitions of a Cartesian grid."""
    encoding = spaces.cartesian_encoding(header, loops.steps, samples, echo)
    centres = np.array(encoding.stated_centres)
    line, partition = map(loops.by_step, (loops.steps + centres).T)

    def unshifted_k(rows: Indices) -> NDArray[Any]:
        return np.column_stack([0 * rows, line[rows] - centres[0], partition[rows] - centres[1]])[:, None]

    return Sampling(
        encoding, {"line": line, "partition": partition, "centre_sample": echo.centre}, unshifted_k
    )


def _cartesian(header: Header, loops: Loops, stored: SampleFile, notes: Notes) -> Sampling:
    """Describe a Cartesian scan. A bipolar MGE scan reads every second echo backwards."""
    notes.warnings += step_warnings(header, loops.steps)
    echo = spaces.stated_echo(header, stored.samples)
    if delay := spaces.filter_delay(header):
        train, within = divmod(int(np.abs(loops.steps).sum(axis=1).argmin()), loops.train)
        (central,) = stored.read(np.array([np.ravel_multi_index((0, train, 0, within), loops.shape)]))
        echo = spaces.delayed_echo(echo, delay, central[0], notes)
    sampling = _lines(header, loops, stored.samples, echo)
    is_reversed = (loops.echo % 2 == 1) & (header.text("EchoAcqMode") == "allEchoes")
    # The scanner just flips a reversed readout, and this is the centre for which `reversal.py` does the same.
    mirrored = (
        echo.centre if echo.centre == stored.samples // 2 else stored.samples - echo.centre + 2 * echo.delay
    )
    columns: dict[str, ArrayLike] = {
        "flags": loops.by_object(is_reversed * Flag.REVERSED.value),
        "centre_sample": loops.by_object(np.where(is_reversed, mirrored, echo.centre)),
        "discard_first": echo.delay,
    }
    return replace(sampling, columns=sampling.columns | columns)


def _epi(header: Header, loops: Loops, stored: SampleFile, notes: Notes) -> Sampling:
    """Describe an EPI scan, each of whose trains is a shot."""
    train = echo_train(header, stored.samples, notes)
    lines = _lines(header, loops, stored.samples, spaces.Echo(stored.samples // 2))
    shot, within = np.divmod(np.arange(len(loops.steps)), loops.train)
    flags, along_read = loops.by_step(within % 2 * Flag.REVERSED.value), np.outer(train.forward_k, (1, 0, 0))

    def unshifted_k(rows: Indices) -> NDArray[Any]:
        return lines.unshifted_k(rows) + np.where(flags[rows], -1, 1)[:, None, None] * along_read

    return Sampling(
        replace(lines.encoding, trajectory="epi", echo_train=train),
        lines.columns | {"flags": flags, "segment": loops.by_step(shot)},
        unshifted_k,
    )


def _non_cartesian(
    header: Header, kind: str, loops: Loops, stored: SampleFile, slices: Slices, notes: Notes
) -> Sampling:
    """Describe a radial or spiral scan. Without a file `traj`, it needs the user's trajectory."""
    encoding = Encoding(spaces.image_space(header, widened=True), spaces.image_space(header), kind)
    shot = loops.by_step(loops.steps[:, 0])
    shots = read_shots(header, kind, len(loops.steps), stored.samples)
    notes.guesses.append(
        f"The orientation of a {kind} scan is unchecked against a scanner's image. Check left and right."
    )
    is_shifted = kind == "spiral" and slices.offsets[:, :2].any()
    if is_shifted:
        notes.warnings.append(
            "The spiral's field of view is off centre, and its shift has not been compared with a scanner's "
            "image. Check the place of the image against the one in pdata."
        )
    if shots is None:
        return Sampling(encoding, {"line": shot}, lambda rows: np.zeros((1, 1, 3)))

    def unshifted_k(rows: Indices) -> NDArray[Any]:
        if not is_shifted:
            return np.zeros((1, 1, 3))
        return np.pad(shots.points[shot[rows]], ((0, 0), (0, 0), (0, 1))) * encoding.encoded.matrix

    columns = {"trajectory_dimensions": 2, "discard_first": shots.before, "discard_last": shots.after}
    return Sampling(
        encoding, {"line": shot, **columns}, unshifted_k, lambda rows: (shots.points[n] for n in shot[rows])
    )
