"""Name the axes of a k-space array from its format's habits and its samples, or ask for them."""

from mrrecon.errors import InputError, shape_text
from mrrecon.formats.plain.axes import ambiguous, not_complex, with_parts_joined
from mrrecon.formats.plain.evidence import Course, courses, looks_like_coils
from mrrecon.formats.stored import BART, HDF5, Arranged, StoredArray

PEAKED = (Course.CENTRED, Course.OFF_CENTRE, Course.CORNER)
# A shorter axis may peak by chance, as where one coil is the strongest.
TELLING = 16
BART_AXES = {3: "coils", 5: "echoes", 10: "repetitions", 11: "repetitions", 13: "slices", 14: "averages"}
BART_AXES |= {15: "repetitions"}
DOUBT = "Check them with mrrecon info, and name them with --axes."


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
    """And what speaks against these names."""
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

    if by_contract:
        arranged = _named(stored, names | dict(zip(others, ("slices", "coils"), strict=False)))
        if len(peaked) > 2:
            return arranged, [f"Axis {peaked[0]} peaks in its middle, as in 3D k-space. {DOUBT}"]
        if others and not any(map(is_coils, others[1:])) and is_coils(others[0]):
            return arranged, [f"Axis {others[0]} is taken for slices, but it looks like coils. {DOUBT}"]
        return arranged, []
    if len(peaked) > 2:
        if len(long) > 4 or len(peaked) > 3 or Course.OFF_CENTRE in (found[axis] for axis in peaked):
            raise ambiguous(
                stored, "a third axis may be k-space too, as `partitions`", _example(stored, names)
            )
        names = dict(zip(peaked, ("rows", "cols", "partitions"), strict=True))
        return _named(stored, dict.fromkeys(long, "coils") | names), []
    rest = [axis for axis in long if axis not in plane]
    if len(peaked) < 2 and any(stored.shape[axis] > min(stored.shape[one] for one in plane) for axis in rest):
        raise ambiguous(stored, "it is not clear which axes are k-space", _example(stored, names))
    if any(found[axis] is Course.CENTRED and not is_coils(axis) for axis in rest):
        raise ambiguous(stored, "a third axis may be k-space too, as `partitions`", _example(stored, names))
    coils = [axis for axis in rest if is_coils(axis)]
    if len(coils) == 1 and len(rest) <= 2:
        return _named(stored, dict.fromkeys(rest, "slices") | {coils[0]: "coils"} | names), []
    return _by_position(stored, names, others, plane == habit), []


def infer_along_shots(stored: StoredArray, trajectory: Arranged) -> Arranged:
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
    return _by_position(stored, names, others, habitual=True)


def mismatch(stored: StoredArray, trajectory: Arranged) -> InputError:
    return InputError(
        f"{stored} is {shape_text(stored.shape)}, but {trajectory.stored} has {trajectory.size('shots')} "
        f"shots of {trajectory.size('samples')} samples.\nGive the trajectory of this scan, or check --axes."
    )


def _by_position(stored: StoredArray, names: dict[int, str], others: list[int], habitual: bool) -> Arranged:
    """Two further axes on the usual side are slices and then coils."""
    usual = all(axis > max(names) if stored.is_column_major else axis < min(names) for axis in others)
    both_long = sum(stored.shape[axis] > 1 for axis in others) == 2
    if len(others) == 2 and usual and habitual and not (both_long and stored.is_column_major):
        return _named(stored, names | dict(zip(others, ("slices", "coils"), strict=True)))
    if any(stored.shape[axis] > 1 for axis in others):
        raise ambiguous(stored, "it is not clear which axes are coils or slices", _example(stored, names))
    return _named(stored, names)


def _bart(stored: StoredArray, found: list[Course]) -> Arranged:
    space = [axis for axis, size in enumerate(stored.shape[:3]) if size > 1]
    if len(space) < 2:
        raise ambiguous(stored, "fewer than two of its first three axes are longer than 1", ["rows", "cols"])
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
                raise ambiguous(stored, f"its axis {axis} has no clear meaning", _example(stored, names))
            names = names | {axis: BART_AXES[axis]}
    return names


def _require_no_spokes(stored: StoredArray, found: list[Course], plane: list[int], peaked: list[int]) -> None:
    flat = [axis for axis in plane if found[axis] is Course.FLAT and stored.shape[axis] >= TELLING]
    if len(peaked) == 1 and flat:
        raise InputError(
            f"{stored} is {shape_text(stored.shape)}, and has no peak along axis {flat[0]}, as k-space "
            "would.\nFor a radial scan give --trajectory. Otherwise name the axes with --axes."
        )


def _named(stored: StoredArray, names: dict[int, str]) -> Arranged:
    return Arranged(stored, tuple(names.get(axis, "") for axis in range(len(stored.shape))))


def _example(stored: StoredArray, names: dict[int, str]) -> list[str]:
    long = [axis for axis, size in enumerate(stored.shape) if size > 1]
    spare = [name for name in ("coils", "slices", "echoes", "repetitions") if name not in names.values()]
    free = dict(zip([axis for axis in long if axis not in names][::-1], spare, strict=False))
    return [(names | free).get(axis, "…") for axis in long]
