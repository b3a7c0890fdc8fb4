"""Name the axes of a k-space array from its format's habits and its samples, or ask for them."""

from collections.abc import Iterator
from contextlib import contextmanager

from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axes import ambiguous, not_complex, with_parts_joined
from mrrecon.readers.arrays.axis_evidence import Course, courses, looks_like_coils
from mrrecon.readers.containers.named_axes import BART, HDF5, Arranged, StoredArray

PEAKED = (Course.CENTRED, Course.OFF_CENTRE, Course.CORNER)
# A shorter axis may peak by chance, as where one coil is the strongest.
TELLING = 16
BART_AXES = {3: "coils", 5: "echoes", 10: "repetitions", 11: "repetitions", 13: "slices", 14: "averages"}
BART_AXES |= {15: "repetitions"}
COILS_OR_SLICES = "it is not clear which axes are coils, slices or frames"
DOUBT = "Check them with mrrecon info, and name them with --axes."


class UnclearAxesError(Exception):
    """The samples do not settle the axes. `known` has the names for which they do give evidence."""

    def __init__(self, reason: str, known: dict[int, str]) -> None:
        super().__init__(reason)
        self.reason, self.known = reason, known


@contextmanager
def _asking_for_axes(stored: StoredArray) -> Iterator[None]:
    """Word the question for the array as it is stored, with any axis of real and imaginary parts."""
    try:
        yield
    except UnclearAxesError as unclear:
        parts = set(range(len(stored.shape))) - set(made_complex(stored)[1])
        raise ambiguous(stored, unclear.reason, unclear.known | dict.fromkeys(parts, "complex")) from None


def is_calgary(stored: StoredArray) -> bool:
    """Real, with the two parts of each coil side by side on the last axis."""
    shape = stored.shape
    return (
        stored.format == HDF5
        and not stored.is_complex
        and len(shape) == 4
        and shape[3] > 2
        and shape[3] % 2 == 0
    )


def made_complex(stored: StoredArray) -> tuple[StoredArray, list[int]]:
    """And the axes that remain to be named."""
    axes = list(range(len(stored.shape)))
    if stored.is_complex:
        return stored, axes
    parts = next((axis for axis in (axes[-1], 0) if stored.shape[axis] == 2), None)
    if parts is None or len(axes) < 3:
        raise not_complex(stored)
    return with_parts_joined(stored, parts), [axis for axis in axes if axis != parts]


def infer_cartesian(stored: StoredArray) -> tuple[Arranged, list[str]]:
    """Name the axes of a Cartesian array, and list the warnings that speak against those names."""
    with _asking_for_axes(stored):
        return _infer_cartesian(stored)


def _infer_cartesian(stored: StoredArray) -> tuple[Arranged, list[str]]:
    if is_calgary(stored):
        return Arranged(with_parts_joined(stored, 3), ("slices", "rows", "cols", "coils")), []
    stored, axes = made_complex(stored)
    long = [axis for axis in axes if stored.shape[axis] > 1]
    if len(long) < 2:
        raise InputError(f"{stored} is {shape_text(stored.shape)}. Save it with rows and columns.")
    found = courses(stored)
    if stored.format == BART:
        return _bart(stored, found), []
    habit = long[:2] if stored.is_column_major else long[-2:]
    peaked = [axis for axis in long if found[axis] in PEAKED and stored.shape[axis] >= TELLING]
    _require_no_spokes(stored, found, habit, peaked)
    plane = peaked if len(peaked) == 2 else habit
    by_contract = stored.format == HDF5 and plane == axes[-2:] and len(axes) <= 4
    names = dict(zip(plane, ("rows", "cols"), strict=True))
    others = [axis for axis in axes if axis not in plane]

    def is_coils(axis: int) -> bool:
        return stored.shape[axis] > 1 and looks_like_coils(stored, axis, (plane[0], plane[1]), found)

    def unclear(reason: str) -> UnclearAxesError:
        if not peaked:
            return UnclearAxesError(f"{reason}. No axis has the peak of k-space, so it may hold images", {})
        if len(peaked) != 2:
            return UnclearAxesError(reason, {})
        coils = [axis for axis in others if is_coils(axis)]
        return UnclearAxesError(reason, names | dict.fromkeys(coils if len(coils) == 1 else [], "coils"))

    if by_contract:
        arranged = _named(stored, names | dict(zip(others, ("slices", "coils"), strict=False)))
        if len(peaked) > 2:
            return arranged, [f"Axis {peaked[0]} peaks in its middle, as in 3D k-space. {DOUBT}"]
        if others and not any(map(is_coils, others[1:])) and is_coils(others[0]):
            return arranged, [f"Axis {others[0]} is taken for slices, but it looks like coils. {DOUBT}"]
        return arranged, []
    if len(peaked) > 2:
        if len(long) > 4 or len(peaked) > 3 or Course.OFF_CENTRE in (found[axis] for axis in peaked):
            raise unclear("a third axis may be k-space too, as `partitions`")
        names = dict(zip(peaked, ("rows", "cols", "partitions"), strict=True))
        return _named(stored, dict.fromkeys(long, "coils") | names), []
    rest = [axis for axis in long if axis not in plane]
    if len(peaked) < 2 and any(stored.shape[axis] > min(stored.shape[one] for one in plane) for axis in rest):
        raise unclear("it is not clear which axes are k-space")
    if any(found[axis] is Course.CENTRED and not is_coils(axis) for axis in rest):
        raise unclear("a third axis may be k-space too, as `partitions`")
    coils = [axis for axis in rest if is_coils(axis)]
    if len(coils) == 1 and len(rest) <= 2:
        return _named(stored, dict.fromkeys(rest, "slices") | {coils[0]: "coils"} | names), []
    if found_by_position := _by_position(stored, names, others, plane == habit):
        return found_by_position, []
    raise unclear(COILS_OR_SLICES)


def infer_along_shots(stored: StoredArray, trajectory: Arranged) -> Arranged:
    """Name the axes of a non-Cartesian array, whose shots and samples are as many as the trajectory's."""
    with _asking_for_axes(stored):
        return _infer_along_shots(stored, trajectory)


def _infer_along_shots(stored: StoredArray, trajectory: Arranged) -> Arranged:
    stored, axes = made_complex(stored)
    wanted = {name: trajectory.size(name) for name in ("samples", "shots")}
    if stored.format == BART:
        return _named(stored, _bart_names(stored, {1: "samples", 2: "shots"}))
    names: dict[int, str] = {}
    for name, size in wanted.items():
        search = axes if stored.is_column_major else axes[::-1]
        axis = next((axis for axis in search if stored.shape[axis] == size and axis not in names), None)
        if axis is None and size > 1:
            raise mismatch(stored, trajectory)
        names |= {} if axis is None else {axis: name}
    others = [axis for axis in axes if axis not in names]
    if stored.format == HDF5 and len(others) <= 2 and all(axis < min(names) for axis in others):
        return _named(stored, names | dict(zip(others, ("slices", "coils"), strict=False)))
    if found_by_position := _by_position(stored, names, others, habitual=True):
        return found_by_position
    # A length that two axes share is no evidence for either.
    certain = {axis: name for axis, name in names.items() if stored.shape.count(stored.shape[axis]) == 1}
    raise UnclearAxesError(COILS_OR_SLICES, certain)


def mismatch(stored: StoredArray, trajectory: Arranged) -> InputError:
    return InputError(
        f"{stored} is {shape_text(stored.shape)}, but {trajectory.stored} has {trajectory.size('shots')} "
        f"shots of {trajectory.size('samples')} samples.\nGive the trajectory of this scan, or check --axes."
    )


def _by_position(
    stored: StoredArray, names: dict[int, str], others: list[int], habitual: bool
) -> Arranged | None:
    """Take two further axes on the usual side for slices and then coils. None if no habit applies."""
    usual = all(axis > max(names) if stored.is_column_major else axis < min(names) for axis in others)
    both_long = sum(stored.shape[axis] > 1 for axis in others) == 2
    if len(others) == 2 and usual and habitual and not (both_long and stored.is_column_major):
        return _named(stored, names | dict(zip(others, ("slices", "coils"), strict=True)))
    if any(stored.shape[axis] > 1 for axis in others):
        return None
    return _named(stored, names)


def _bart(stored: StoredArray, found: list[Course]) -> Arranged:
    space = [axis for axis, size in enumerate(stored.shape[:3]) if size > 1]
    if len(space) < 2:
        raise UnclearAxesError("fewer than two of its first three axes are longer than 1", {})
    peaked = [axis for axis in space if found[axis] in PEAKED]
    if len(space) == 2:
        _require_no_spokes(stored, found, space, peaked)
        names = dict(zip(space, ("rows", "cols"), strict=True))
    elif len(peaked) == 3:
        names = {0: "rows", 1: "cols", 2: "partitions"}
    else:
        plane = peaked if len(peaked) == 2 else space[:2]
        names = dict.fromkeys(space, "slices") | dict(zip(plane, ("rows", "cols"), strict=True))
    return _named(stored, _bart_names(stored, names))


def _bart_names(stored: StoredArray, names: dict[int, str]) -> dict[int, str]:
    for axis, size in enumerate(stored.shape):
        if size > 1 and axis not in names:
            if axis not in BART_AXES or BART_AXES[axis] in names.values():
                raise UnclearAxesError(f"its axis {axis} has no clear meaning", names)
            names = names | {axis: BART_AXES[axis]}
    return names


def _require_no_spokes(stored: StoredArray, found: list[Course], plane: list[int], peaked: list[int]) -> None:
    flat = [axis for axis in plane if found[axis] is Course.FLAT and stored.shape[axis] >= TELLING]
    if len(peaked) == 1 and flat:
        raise InputError(
            f"{stored} is {shape_text(stored.shape)}, and has no peak along axis {flat[0]}, as k-space "
            "would.\nFor a radial scan give --trajectory. If that axis is in image space, transform it back. "
            "Otherwise name the axes with --axes."
        )


def _named(stored: StoredArray, names: dict[int, str]) -> Arranged:
    return Arranged(stored, tuple(names.get(axis, "") for axis in range(len(stored.shape))))
