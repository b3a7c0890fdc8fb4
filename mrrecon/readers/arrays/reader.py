"""Find the k-space in a file of arrays, and read it with the arrays that lie beside it."""

from dataclasses import replace

import numpy as np

from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axes import as_named
from mrrecon.readers.arrays.axis_detection import infer_along_shots, infer_cartesian, is_calgary
from mrrecon.readers.arrays.cartesian import read_cartesian
from mrrecon.readers.arrays.fastmri import with_fastmri_header
from mrrecon.readers.arrays.maps import with_maps, with_masks
from mrrecon.readers.arrays.noncartesian import ShotArray, with_stack_axis
from mrrecon.readers.arrays.origin import SPACE, MiddleImage, Origin, find_origin
from mrrecon.readers.arrays.peaks import peak_warnings
from mrrecon.readers.arrays.placement import place_in_matrix
from mrrecon.readers.containers.archive import SYNONYMS, Archive
from mrrecon.readers.containers.named_axes import HDF5, Arranged, StoredArray
from mrrecon.readers.encoding.trajectories import arrange_trajectory
from mrrecon.readers.hints import Hints
from mrrecon.readers.limits import LARGEST_MATRIX, MOST_SLICES, require_at_most, require_images, require_plane
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.scan import Provenance, Scan
from mrrecon.storage.reading import listing

KSPACE = ("kspace", "k_space", "ksp")
BESIDE = {"maps", "mask", "noise", "trajectory", "density", "image", "img", "im"}
# `k` is as often the k-space as the trajectory.
BESIDE |= {word for words in SYNONYMS.values() for word in words} - {"k"}


def read_array(
    archive: Archive,
    hints: Hints,
    given: tuple[StoredArray, StoredArray | None] | None,
    own_maps: bool,
    prepared: PreparedInput,
) -> Scan:
    """`given` has a trajectory from another file, and its density weights."""
    hints.refuse(("conjugate",), "ISMRMRD", f"{archive.path} is a plain {archive.format} array")
    name, guesses = _kspace_name(archive, hints.dataset)
    stored = archive.open(name, "k-space")

    def beside(role: str, *others: str) -> StoredArray | None:
        found = archive.named(role, *others, beside=name) if name else None
        return None if found is None else archive.open(found, role)

    trajectory = None if given else beside("trajectory", "traj", "ktraj", "coord")
    if trajectory is not None:
        given = trajectory, beside("density", *SYNONYMS["density"])
    if given is None:
        scan = _cartesian(stored, hints, name, beside("mask"), prepared)
        if (
            not scan.geometry.is_3d
            and (header := archive.named("ismrmrd_header", beside=name)) in archive.datasets
        ):
            scan = with_fastmri_header(scan, archive, str(header), hints.corrects("header"))
    else:
        if hints.matrix is None and (size := beside("matrix")) and size.shape == (2,):
            rows, cols = np.nan_to_num(size.read().real).clip(2, 1e9).astype(int).tolist()
            hints = replace(hints, matrix=(rows, cols))
        scan = _along_shots(stored, hints, name, *given, prepared)
        scan = with_masks(scan, [mask]) if (mask := beside("mask")) else scan
    if hints.axes is None:
        axes = ", ".join(f"{axis} {size}" for axis, size in scan.provenance.axes)
        guesses.append(f"The axes of the k-space are ({axes}). --axes overrides this.")
    scan = replace(scan, guesses=(*guesses, *scan.guesses))
    return with_maps(scan, maps) if own_maps and (maps := beside("maps")) else scan


def _cartesian(
    stored: StoredArray, hints: Hints, name: str, mask: StoredArray | None, prepared: PreparedInput
) -> Scan:
    if hints.axes and "shots" in hints.axes:
        raise InputError(f"{stored.path} has shots, but no trajectory. Give it with --trajectory.")
    hints.refuse(("trajectory_units",), "a trajectory", f"{stored.path} has none")
    _require_plausible(stored)
    array, warnings = (as_named(stored, hints.axes), []) if hints.axes else infer_cartesian(stored)
    _require_within_limits(array)
    require_plane((array.size("rows"), array.size("cols")), array.size("coils"), stored.path)
    is_calgary_layout = is_calgary(stored) and array.names == ("slices", "rows", "cols", "coils")
    provenance, guesses = Provenance(stored.format, array.axes, name or None), []
    if hints.centre_line or hints.matrix:
        placed = place_in_matrix(array, hints)
        across, down, along = SPACE if array.size("partitions") > 1 else ("slices", "rows", "cols")
        provenance = replace(
            provenance,
            origin_shift=(placed.starts[down], placed.starts[along]),
            stored_shape=(array.size(across), array.size(down), array.size(along)),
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
        origin = find_origin(middle, hints.origin, settled=SPACE[1:][: len(hints.centre_line or ())])
        scan = read_cartesian(array, origin, provenance, mask, prepared)
        warnings += peak_warnings(middle, origin)
    return replace(scan, guesses=(*guesses, *scan.guesses), warnings=(*warnings, *scan.warnings))


def _along_shots(
    stored: StoredArray,
    hints: Hints,
    name: str,
    points: StoredArray,
    density: StoredArray | None,
    prepared: PreparedInput,
) -> Scan:
    hints.refuse(("origin", "centre_line"), "Cartesian k-space", f"{stored.path} has a trajectory")
    if hints.axes and "rows" in hints.axes:
        raise InputError(
            f"{stored.path} has a trajectory. Name its shots and samples in --axes, not rows and cols."
        )
    trajectory = arrange_trajectory(points)
    array = as_named(stored, hints.axes) if hints.axes else infer_along_shots(stored, trajectory)
    array = with_stack_axis(array, trajectory)
    _require_within_limits(array)
    return ShotArray(array, trajectory, density, prepared.allocate).scan(
        hints, Provenance(stored.format, array.axes, name or None)
    )


def _require_plausible(stored: StoredArray) -> None:
    """Before any sample is read to tell the axes apart."""
    what = f"points along an axis of its {shape_text(stored.shape)} array"
    *_, second, longest = 0, *sorted(stored.shape)
    require_at_most(longest, MOST_SLICES, what, stored.path)
    require_at_most(second, LARGEST_MATRIX, what, stored.path)


def _require_within_limits(array: Arranged) -> None:
    require_images(array.size("slices"), array.size("echoes") * array.size("repetitions"), array.stored.path)


def _kspace_name(archive: Archive, given: str | None) -> tuple[str, list[str]]:
    names = list(archive.arrays)
    if given is not None:
        name = next((one for one in (given.strip("/"), given.replace(".", "/")) if one in names), None)
        if name is None:
            remedy = "Leave out --dataset" if names == [""] else f"Give --dataset one of: {listing(names)}"
            raise InputError(f"{archive.path} has no `{given}`. {remedy}.")
        return name, []
    if names == [""] or archive.named(*KSPACE):
        return archive.named(*KSPACE) or "", []
    candidates = [name for name in names if name.lower().rpartition("/")[2] not in BESIDE] or names
    candidates = [name for name in archive.distinct(candidates) if _is_complex(archive, name)]
    if len(candidates) != 1:
        absent = "neither an ISMRMRD measurement nor a `kspace`" if archive.format == HDF5 else "no `kspace`"
        raise InputError(
            f"{archive.path} has {absent} array; it holds {listing(names)}.\n"
            "If one of these is the k-space, name it with --dataset."
        )
    return candidates[0], [f"The k-space is the array `{candidates[0]}`. --dataset overrides this."]


def _is_complex(archive: Archive, name: str) -> bool:
    array = archive.arrays[name]()
    return array.dtype.kind == "c" and sum(size > 1 for size in array.shape) > 1
