"""Find the k-space in a file of arrays, and make a scan of it and of the arrays that lie beside it."""

from dataclasses import replace

import numpy as np

from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axes import name_axes
from mrrecon.readers.arrays.axis_detection import DetectedAxes, infer_along_shots, infer_cartesian, is_calgary
from mrrecon.readers.arrays.cartesian import read_cartesian
from mrrecon.readers.arrays.fastmri import with_fastmri_header
from mrrecon.readers.arrays.maps import with_maps
from mrrecon.readers.arrays.masks import with_masks
from mrrecon.readers.arrays.noncartesian import ShotArray, StoredTrajectory, with_stack_axis
from mrrecon.readers.arrays.origin import SPATIAL_AXES, MiddleImage, Origin, find_origin
from mrrecon.readers.arrays.peaks import peak_warnings
from mrrecon.readers.arrays.placement import place_in_matrix
from mrrecon.readers.containers.archive import SYNONYMS, Archive
from mrrecon.readers.containers.named_axes import HDF5, NamedArray, StoredArray
from mrrecon.readers.encoding.trajectories import arrange_trajectory
from mrrecon.readers.hints import Hints
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.scan import Provenance, Scan
from mrrecon.storage.limits import LARGEST_MATRIX, MOST_SLICES, require_at_most, require_images, require_plane
from mrrecon.storage.reading import listing

KSPACE_NAMES = ("kspace", "k_space", "ksp")
# Arrays with these names are taken for the k-space only if a file has no others.
OTHER_NAMES = {"maps", "mask", "noise", "trajectory", "density", "image", "img", "im"}
# `k` is left out, as it names the k-space as often as the trajectory.
OTHER_NAMES |= {word for words in SYNONYMS.values() for word in words} - {"k"}


def read_array(
    archive: Archive,
    hints: Hints,
    trajectory: StoredTrajectory | None,
    use_maps_in_file: bool,
    prepared: PreparedInput,
) -> Scan:
    """Make a scan of the k-space in a file of arrays, with the mask, maps and trajectory that the file has.

    `trajectory` is one from another file, which replaces the file's own. Without either, the scan is
    Cartesian. `use_maps_in_file` is False if the caller has other maps to attach. `prepared` is where a 3D
    scan or a stack keeps its transformed k-space. Whatever had to be guessed is listed in the scan's
    `guesses`.
    """
    hints.refuse(("conjugate",), "ISMRMRD", f"{archive.path} is a plain {archive.format} array")
    name = _kspace_name(archive, hints.dataset)
    guesses = []
    if hints.dataset is None and list(archive.arrays) != [""] and not archive.named(*KSPACE_NAMES):
        guesses.append(f"The k-space is the array `{name}`. --dataset overrides this.")
    stored = archive.open(name, "k-space")

    def beside(role: str, *others: str) -> StoredArray | None:
        """Open the array in the k-space's group that is named `role`, or else one of `others`, if any."""
        neighbour = archive.named(role, *others, beside=name) if name else None
        return None if neighbour is None else archive.open(neighbour, role)

    if trajectory is None and (points := beside("trajectory", "traj", "ktraj", "coord")):
        trajectory = StoredTrajectory(points, beside("density", *SYNONYMS["density"]))
    if trajectory is None:
        scan = _cartesian_scan(stored, hints, name, beside("mask"), prepared)
        if (
            not scan.geometry.is_3d
            and (header := archive.named("ismrmrd_header", beside=name)) in archive.datasets
        ):
            scan = with_fastmri_header(scan, archive, str(header), hints.corrects("header"))
    else:
        if hints.matrix is None and (size := beside("matrix")) and size.shape == (2,):
            rows, cols = np.nan_to_num(size.read().real).clip(2, 1e9).astype(int).tolist()
            hints = replace(hints, matrix=(rows, cols))
        scan = _noncartesian_scan(stored, hints, name, trajectory, prepared)
        scan = with_masks(scan, [mask]) if (mask := beside("mask")) else scan
    if hints.axes is None:
        axes = ", ".join(f"{axis} {size}" for axis, size in scan.provenance.axes)
        guesses.append(f"The axes of the k-space are ({axes}). --axes overrides this.")
    scan = replace(scan, guesses=(*guesses, *scan.guesses))
    return with_maps(scan, maps) if use_maps_in_file and (maps := beside("maps")) else scan


def _cartesian_scan(
    stored: StoredArray, hints: Hints, name: str, mask: StoredArray | None, prepared: PreparedInput
) -> Scan:
    """Name the axes of a Cartesian array, find the centre of its k-space, and make the scan.

    `name` is the array's name in its file, and `mask` the mask in that file, if there is one.
    """
    if hints.axes and "shots" in hints.axes:
        raise InputError(f"{stored.path} has shots, but no trajectory. Give it with --trajectory.")
    hints.refuse(("trajectory_units",), "a trajectory", f"{stored.path} has none")
    _require_plausible(stored)
    detected = DetectedAxes(name_axes(stored, hints.axes)) if hints.axes else infer_cartesian(stored)
    array, warnings = detected.array, list(detected.warnings)
    _require_within_limits(array)
    require_plane((array.size("rows"), array.size("cols")), array.size("coils"), stored.path)
    is_calgary_layout = is_calgary(stored) and array.names == ("slices", "rows", "cols", "coils")
    provenance, guesses = Provenance(stored.format, array.axes, name or None), []
    if hints.centre_line or hints.matrix:
        placed = place_in_matrix(array, hints)
        # The array's axes that become the scan's (slices, rows, cols). A 3D scan is sliced along its readout.
        slice_axis, row_axis, col_axis = (
            SPATIAL_AXES if array.size("partitions") > 1 else ("slices", "rows", "cols")
        )
        provenance = replace(
            provenance,
            origin_shift=(placed.starts[row_axis], placed.starts[col_axis]),
            stored_shape=(array.size(slice_axis), array.size(row_axis), array.size(col_axis)),
        )
        array, guesses, warnings = placed.array, [*placed.guesses], [*warnings, *placed.warnings]
        require_plane((array.size("rows"), array.size("cols")), array.size("coils"), stored.path)
    if is_calgary_layout and not hints.origin:
        # Its k-space is centred, but its image comes from an inverse FFT with no shifts.
        provenance = replace(provenance, format="Calgary-Campinas")
        scan = read_cartesian(array, Origin(image=("rows", "cols")), provenance, mask, prepared)
        scan = replace(scan, geometry=replace(scan.geometry, sized=True))
        guesses.append(
            "It is laid out as Calgary-Campinas, so it has 1 mm voxels and an FFT with no shifts. "
            "--origin centre overrides this."
        )
    else:
        middle = MiddleImage(array)
        # An axis whose centre the user has named is not searched for an origin in the corner.
        origin = find_origin(middle, hints.origin, settled=SPATIAL_AXES[1:][: len(hints.centre_line or ())])
        scan = read_cartesian(array, origin, provenance, mask, prepared)
        warnings += peak_warnings(middle, origin)
    return replace(scan, guesses=(*guesses, *scan.guesses), warnings=(*warnings, *scan.warnings))


def _noncartesian_scan(
    stored: StoredArray,
    hints: Hints,
    name: str,
    stored_trajectory: StoredTrajectory,
    prepared: PreparedInput,
) -> Scan:
    """Name the axes of the non-Cartesian array called `name`, and of its trajectory, and make the scan."""
    hints.refuse(("origin", "centre_line"), "Cartesian k-space", f"{stored.path} has a trajectory")
    if hints.axes and "rows" in hints.axes:
        raise InputError(
            f"{stored.path} has a trajectory. Name its shots and samples in --axes, not rows and cols."
        )
    trajectory = arrange_trajectory(stored_trajectory.points)
    array = name_axes(stored, hints.axes) if hints.axes else infer_along_shots(stored, trajectory)
    array = with_stack_axis(array, trajectory)
    _require_within_limits(array)
    return ShotArray(array, trajectory, stored_trajectory.density, prepared.allocate).scan(
        hints, Provenance(stored.format, array.axes, name or None)
    )


def _require_plausible(stored: StoredArray) -> None:
    """Refuse a shape that is beyond the limits whatever its axes mean, before any sample is read.

    The longest axis is held to the limit for slices, and the second longest to that for a matrix.
    """
    what = f"points along an axis of its {shape_text(stored.shape)} array"
    *_, second, longest = 0, *sorted(stored.shape)
    require_at_most(longest, MOST_SLICES, what, stored.path)
    require_at_most(second, LARGEST_MATRIX, what, stored.path)


def _require_within_limits(array: NamedArray) -> None:
    """Refuse an array with more slices, or more echoes times repetitions, than an image can hold."""
    require_images(array.size("slices"), array.size("echoes") * array.size("repetitions"), array.stored.path)


def _kspace_name(archive: Archive, given: str | None) -> str:
    """Find the name of the k-space in a file of arrays. It is empty in a format that holds a single array.

    `given` is --dataset, in which a MATLAB field may be written "struct.field". Without it, the k-space is
    the array that has one of KSPACE_NAMES, or else the only complex one that is not named as something else.
    """
    names = list(archive.arrays)
    if given is not None:
        name = next(
            (spelling for spelling in (given.strip("/"), given.replace(".", "/")) if spelling in names), None
        )
        if name is None:
            remedy = "Leave out --dataset" if names == [""] else f"Give --dataset one of: {listing(names)}"
            raise InputError(f"{archive.path} has no `{given}`. {remedy}.")
        return name
    if names == [""] or archive.named(*KSPACE_NAMES):
        return archive.named(*KSPACE_NAMES) or ""
    candidates = [name for name in names if name.lower().rpartition("/")[2] not in OTHER_NAMES] or names
    candidates = [name for name in archive.distinct(candidates) if _could_be_kspace(archive, name)]
    if len(candidates) != 1:
        absent = "neither an ISMRMRD measurement nor a `kspace`" if archive.format == HDF5 else "no `kspace`"
        raise InputError(
            f"{archive.path} has {absent} array; it holds {listing(names)}.\n"
            "If one of these is the k-space, name it with --dataset."
        )
    return candidates[0]


def _could_be_kspace(archive: Archive, name: str) -> bool:
    """Tell whether an array is complex, and has at least two axes that are longer than 1."""
    array = archive.arrays[name]()
    return array.dtype.kind == "c" and sum(size > 1 for size in array.shape) > 1
