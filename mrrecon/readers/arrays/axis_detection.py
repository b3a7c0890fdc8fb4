"""Name the axes of a k-space array from its format's conventions and its samples, or ask for them.

A wrong name gives a wrong image without any error, so what is not clear is never guessed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axes import complex_parts_error, unclear_axes_error, with_parts_joined
from mrrecon.readers.arrays.axis_evidence import Peak, looks_like_coils, peaks_along_axes
from mrrecon.readers.containers.named_axes import BART, HDF5, NamedArray, StoredArray

PEAKED = (Peak.CENTRED, Peak.OFF_CENTRE, Peak.CORNER)
# The fewest points for which a peak, or the lack of one, counts as evidence. A shorter axis may peak by
# chance, as where one coil is the strongest.
SHORTEST_KSPACE_AXIS = 16
# What BART keeps on each of its axes, beyond the first three, which are k-space.
BART_AXES = {
    3: "coils",
    5: "echoes",
    10: "repetitions",
    11: "repetitions",
    13: "slices",
    14: "averages",
    15: "repetitions",
}
COILS_OR_SLICES = "it is not clear which axes are coils, slices or frames"
REMEDY = "Check them with mrrecon info, and name them with --axes."


@dataclass(frozen=True)
class DetectedAxes:
    """An array with its axes named, and a warning if its samples speak against those names."""

    array: NamedArray
    warnings: tuple[str, ...] = ()


class UnclearAxesError(Exception):
    """The samples do not settle the axes. `known` has, by axis, the names for which they do give evidence."""

    def __init__(self, reason: str, known: dict[int, str]) -> None:
        super().__init__(reason)
        self.reason, self.known = reason, known


@contextmanager
def _asking_for_axes(stored: StoredArray) -> Iterator[None]:
    """Turn an `UnclearAxesError` within the block into the message that asks the user for --axes.

    It describes the array as it is in the file, with any axis of real and imaginary parts.
    """
    try:
        yield
    except UnclearAxesError as unclear:
        parts = set(range(len(stored.shape))) - set(_axes_to_name(stored))
        raise unclear_axes_error(
            stored, unclear.reason, unclear.known | dict.fromkeys(parts, "complex")
        ) from None


def is_calgary(stored: StoredArray) -> bool:
    """Tell whether an array is laid out as in the Calgary-Campinas dataset.

    That is a real HDF5 array of (slices, rows, cols, 2·coils), with each coil's two parts side by side.
    """
    shape = stored.shape
    return (
        stored.format == HDF5
        and not stored.is_complex
        and len(shape) == 4
        and shape[3] > 2
        and shape[3] % 2 == 0
    )


def _parts_axis(stored: StoredArray) -> int | None:
    """Find the axis of length 2, the last or else the first, that holds a real array's two parts.

    Returns None for a complex array. A real one with no such axis is refused.
    """
    if stored.is_complex:
        return None
    axis = next((axis for axis in (len(stored.shape) - 1, 0) if stored.shape[axis] == 2), None)
    if axis is None or len(stored.shape) < 3:
        raise complex_parts_error(stored)
    return axis


def _as_complex(stored: StoredArray) -> StoredArray:
    """View an array as complex. The axis that held the two parts of a real one then has length 1."""
    axis = _parts_axis(stored)
    return stored if axis is None else with_parts_joined(stored, axis)


def _axes_to_name(stored: StoredArray) -> list[int]:
    """List the axes of an array, apart from any that holds its real and imaginary parts."""
    parts_axis = _parts_axis(stored)
    return [axis for axis in range(len(stored.shape)) if axis != parts_axis]


def infer_cartesian(stored: StoredArray) -> DetectedAxes:
    """Name the axes of a Cartesian array, or raise an `InputError` that asks for --axes."""
    with _asking_for_axes(stored):
        return _infer_cartesian(stored)


def _infer_cartesian(stored: StoredArray) -> DetectedAxes:
    """Name the axes of a Cartesian array by the first rule below that applies, or raise `UnclearAxesError`.

    The plane of k-space is the two axes along which the energy peaks. If there are not exactly two, it is the
    last two long axes, or the first two in a column-major format.
    1. Calgary-Campinas and BART have their own conventions.
    2. HDF5 with the plane last and up to four axes is (slices, coils, rows, cols), as documented. If the
       samples suggest otherwise, that only gives a warning.
    3. Three axes with a peak are a 3D scan, and a fourth is its coils.
    4. Of up to two further axes, the one whose images differ only in shading is coils, the other slices.
    5. Two further axes in the usual place are slices and coils.
    """
    if is_calgary(stored):
        return DetectedAxes(NamedArray(with_parts_joined(stored, 3), ("slices", "rows", "cols", "coils")))
    stored, axes = _as_complex(stored), _axes_to_name(stored)
    long_axes = [axis for axis in axes if stored.shape[axis] > 1]
    if len(long_axes) < 2:
        raise InputError(f"{stored} is {shape_text(stored.shape)}. Save it with rows and columns.")
    peaks = peaks_along_axes(stored)
    if stored.format == BART:
        return DetectedAxes(_infer_bart_cartesian(stored, peaks))
    usual_plane = long_axes[:2] if stored.is_column_major else long_axes[-2:]
    peaked = [
        axis for axis in long_axes if peaks[axis] in PEAKED and stored.shape[axis] >= SHORTEST_KSPACE_AXIS
    ]
    _require_no_spokes(stored, peaks, usual_plane, peaked)
    plane = peaked if len(peaked) == 2 else usual_plane
    is_plain_hdf5 = stored.format == HDF5 and plane == axes[-2:] and len(axes) <= 4
    names = dict(zip(plane, ("rows", "cols"), strict=True))
    others = [axis for axis in axes if axis not in plane]

    def is_coils(axis: int) -> bool:
        return stored.shape[axis] > 1 and looks_like_coils(stored, axis, (plane[0], plane[1]), peaks)

    def unclear(reason: str) -> UnclearAxesError:
        """Make the error, with the names of those axes for which the samples do give evidence."""
        if not peaked:
            return UnclearAxesError(f"{reason}. No axis has the peak of k-space, so it may hold images", {})
        if len(peaked) != 2:
            return UnclearAxesError(reason, {})
        coils = [axis for axis in others if is_coils(axis)]
        return UnclearAxesError(reason, names | dict.fromkeys(coils if len(coils) == 1 else [], "coils"))

    if is_plain_hdf5:
        arranged = _named(stored, names | dict(zip(others, ("slices", "coils"), strict=False)))
        if len(peaked) > 2:
            return DetectedAxes(
                arranged, (f"Axis {peaked[0]} peaks in its middle, as in 3D k-space. {REMEDY}",)
            )
        if others and not any(map(is_coils, others[1:])) and is_coils(others[0]):
            return DetectedAxes(
                arranged, (f"Axis {others[0]} is taken for slices, but it looks like coils. {REMEDY}",)
            )
        return DetectedAxes(arranged)
    if len(peaked) > 2:
        if len(long_axes) > 4 or len(peaked) > 3 or Peak.OFF_CENTRE in (peaks[axis] for axis in peaked):
            raise unclear("a third axis may be k-space too, as `partitions`")
        names = dict(zip(peaked, ("rows", "cols", "partitions"), strict=True))
        return DetectedAxes(_named(stored, dict.fromkeys(long_axes, "coils") | names))
    rest = [axis for axis in long_axes if axis not in plane]
    if len(peaked) < 2 and any(
        stored.shape[axis] > min(stored.shape[k_axis] for k_axis in plane) for axis in rest
    ):
        raise unclear("it is not clear which axes are k-space")
    if any(peaks[axis] is Peak.CENTRED and not is_coils(axis) for axis in rest):
        raise unclear("a third axis may be k-space too, as `partitions`")
    coils = [axis for axis in rest if is_coils(axis)]
    if len(coils) == 1 and len(rest) <= 2:
        return DetectedAxes(_named(stored, dict.fromkeys(rest, "slices") | {coils[0]: "coils"} | names))
    if by_position := _by_position(stored, names, others, plane == usual_plane):
        return DetectedAxes(by_position)
    raise unclear(COILS_OR_SLICES)


def infer_along_shots(stored: StoredArray, trajectory: NamedArray) -> NamedArray:
    """Name the axes of a non-Cartesian array by its trajectory, or raise an error that asks for --axes."""
    with _asking_for_axes(stored):
        return _infer_along_shots(stored, trajectory)


def _infer_along_shots(stored: StoredArray, trajectory: NamedArray) -> NamedArray:
    """Name the axes of a non-Cartesian array, or raise `UnclearAxesError`.

    The samples and the shots are the axes that are as long as the trajectory's, looked for from the end that
    varies fastest. Further axes are slices and coils by their position. BART has its own convention.
    """
    stored, axes = _as_complex(stored), _axes_to_name(stored)
    wanted = {name: trajectory.size(name) for name in ("samples", "shots")}
    if stored.format == BART:
        return _named(stored, _with_bart_names(stored, {1: "samples", 2: "shots"}))
    names: dict[int, str] = {}
    for name, size in wanted.items():
        search = axes if stored.is_column_major else axes[::-1]
        axis = next((axis for axis in search if stored.shape[axis] == size and axis not in names), None)
        if axis is None and size > 1:
            raise trajectory_mismatch_error(stored, trajectory)
        names |= {} if axis is None else {axis: name}
    others = [axis for axis in axes if axis not in names]
    if stored.format == HDF5 and len(others) <= 2 and all(axis < min(names) for axis in others):
        return _named(stored, names | dict(zip(others, ("slices", "coils"), strict=False)))
    if by_position := _by_position(stored, names, others, is_usual_plane=True):
        return by_position
    # A length that two axes share is no evidence for either.
    certain = {axis: name for axis, name in names.items() if stored.shape.count(stored.shape[axis]) == 1}
    raise UnclearAxesError(COILS_OR_SLICES, certain)


def trajectory_mismatch_error(stored: StoredArray, trajectory: NamedArray) -> InputError:
    """Make the error for k-space that does not have the shots and samples of its trajectory."""
    return InputError(
        f"{stored} is {shape_text(stored.shape)}, but {trajectory.stored} has {trajectory.size('shots')} "
        f"shots of {trajectory.size('samples')} samples.\nGive the trajectory of this scan, or check --axes."
    )


def _by_position(
    stored: StoredArray, names: dict[int, str], others: list[int], is_usual_plane: bool
) -> NamedArray | None:
    """Name the axes `others` by their position, given the `names` of the two axes of k-space.

    Two of them are slices and then coils, if k-space is where the format usually has it, `is_usual_plane`,
    and they lie before it. In a column-major format they must lie after it, and only one may be longer than
    1, as people use both orders there. Otherwise the result is None, unless all of them have length 1.
    """
    on_usual_side = all(axis > max(names) if stored.is_column_major else axis < min(names) for axis in others)
    both_long = sum(stored.shape[axis] > 1 for axis in others) == 2
    if len(others) == 2 and on_usual_side and is_usual_plane and not (both_long and stored.is_column_major):
        return _named(stored, names | dict(zip(others, ("slices", "coils"), strict=True)))
    if any(stored.shape[axis] > 1 for axis in others):
        return None
    return _named(stored, names)


def _infer_bart_cartesian(stored: StoredArray, peaks: list[Peak]) -> NamedArray:
    """Name the axes of a Cartesian BART array. `peaks` says where the energy peaks along each axis.

    Its first three axes are space. If all three peak, it is a 3D scan. Otherwise a third long one is slices.
    """
    space = [axis for axis, size in enumerate(stored.shape[:3]) if size > 1]
    if len(space) < 2:
        raise UnclearAxesError("fewer than two of its first three axes are longer than 1", {})
    peaked = [axis for axis in space if peaks[axis] in PEAKED]
    if len(space) == 2:
        _require_no_spokes(stored, peaks, space, peaked)
        names = dict(zip(space, ("rows", "cols"), strict=True))
    elif len(peaked) == 3:
        names = {0: "rows", 1: "cols", 2: "partitions"}
    else:
        plane = peaked if len(peaked) == 2 else space[:2]
        names = dict.fromkeys(space, "slices") | dict(zip(plane, ("rows", "cols"), strict=True))
    return _named(stored, _with_bart_names(stored, names))


def _with_bart_names(stored: StoredArray, names: dict[int, str]) -> dict[int, str]:
    """Add to `names` what BART means by each other axis longer than 1, or raise `UnclearAxesError`."""
    for axis, size in enumerate(stored.shape):
        if size > 1 and axis not in names:
            if axis not in BART_AXES or BART_AXES[axis] in names.values():
                raise UnclearAxesError(f"its axis {axis} has no clear meaning", names)
            names = names | {axis: BART_AXES[axis]}
    return names


def _require_no_spokes(stored: StoredArray, peaks: list[Peak], plane: list[int], peaked: list[int]) -> None:
    """Refuse an array whose energy peaks along only one axis, and is flat along an axis of its `plane`.

    Radial spokes without their trajectory look like that. `peaks` says where the energy peaks along each
    axis, and `peaked` lists the axes with a clear peak.
    """
    flat = [axis for axis in plane if peaks[axis] is Peak.FLAT and stored.shape[axis] >= SHORTEST_KSPACE_AXIS]
    if len(peaked) == 1 and flat:
        raise InputError(
            f"{stored} is {shape_text(stored.shape)}, and has no peak along axis {flat[0]}, as k-space "
            "would.\nFor a radial scan give --trajectory. If that axis is in image space, transform it back. "
            "Otherwise name the axes with --axes."
        )


def _named(stored: StoredArray, names: dict[int, str]) -> NamedArray:
    """Attach names to an array's axes, by their numbers. The other axes get the empty name."""
    return NamedArray(stored, tuple(names.get(axis, "") for axis in range(len(stored.shape))))
