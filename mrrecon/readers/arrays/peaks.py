"""Check that a Cartesian array looks like centred k-space, whose energy gathers in a peak at its middle.

No benchmark sets the thresholds here; the cases that they must get right are in
tests/readers/arrays/test_partial_arrays.py.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.fourier import to_kspace
from mrrecon.readers.arrays.axis_evidence import Profile, relative_energy
from mrrecon.readers.arrays.origin import MiddleImage, Origin
from mrrecon.readers.containers.named_axes import is_finite

# At most this many coils are examined, evenly spread over all of them, to save time.
MOST_COILS_EXAMINED = 8
# What makes a peak clearly off centre: a distance in points, one as a share of the axis, and a ratio of
# energies. `_is_off_centre` has the rule.
LEAST_POINTS, LEAST_SHARE, STRONGER = 3, 0.04, 4
# The factors by which a Fourier transform must narrow the energy for both axes, or for one alone, to count
# as image space. The second is larger, since the k-space of a thin object is wide along one axis too.
NARROWER, NARROWER_ALONE = 3, 8
# An axis with fewer points than this is too short to judge.
SHORTEST_AXIS = 16
# The most rounds of the search for the peak of a 3D scan. Each reads a plane and a line of every partition.
MOST_CLIMBS = 4


def central_plane(middle: MiddleImage, partition: int) -> NDArray[Any]:
    """Read a few coils of one partition as (coils, rows, cols), scaled to a peak of about 1.

    It is from the array's middle slice, echo and repetition. NaN and Inf become zero.
    """
    plane = middle.plane(partition)
    parts = plane[:: -(-len(plane) // MOST_COILS_EXAMINED)].view(np.float32)
    if not is_finite(parts):
        parts = np.nan_to_num(parts, posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        return (parts / max(parts.max(), -parts.min(), np.float32(1e-37))).view(np.complex64)


def energy_profiles(plane: NDArray[Any]) -> dict[str, Profile]:
    """Sum the energy of (coils, rows, cols) for each row and each column, as {"rows": …, "cols": …}."""
    energy = relative_energy(plane).sum(axis=0)
    return {"rows": _line_energies(energy), "cols": _line_energies(energy.T)}


def peak_warnings(middle: MiddleImage, origin: Origin) -> list[str]:
    """List the warnings for an array that seems to hold images, or whose peak is clearly off centre.

    `middle` stands for the array, and is judged after the shifts that its `origin` calls for.
    """
    along_slab = partition_profile(middle)
    plane = origin.centred(central_plane(middle, int(along_slab.argmax())), "rows", "cols")
    profiles = energy_profiles(plane)
    if names := _image_axes(plane, profiles):
        contents = "images" if len(names) == 2 else f"an image along its {names[0]}"
        return [
            f"The array looks like {contents}, and not like k-space: its energy is spread out, and only its "
            "Fourier transform has a peak. If so, the result is wrong. Save the k-space, which is the "
            f"centred FFT along the {' and '.join(names)}."
        ]
    profiles["partitions"] = along_slab
    peaks = [
        f"{int(profile.argmax())} of its {len(profile)} {name}"
        for name, profile in profiles.items()
        if name not in origin.kspace and _is_off_centre(profile)
    ]
    if not peaks:
        return []
    return [
        f"K-space peaks at {' and '.join(peaks)}, far from its centre, as when partial Fourier or an "
        "asymmetric echo is stored without its missing part. The image may then be distorted. Give the "
        "whole --matrix, and the --centre-line."
    ]


def partition_profile(middle: MiddleImage) -> Profile:
    """Return the energy of each partition, (partitions,), in the phase-encoding line through k-space's peak.

    To spare a pass over the whole array, that line is found by climbing from the middle one: to its strongest
    partition, to that partition's strongest line, and so on. A 2D scan gives a single 1.
    """
    array, line = middle.array, middle.array.size("cols") // 2
    if array.size("partitions") == 1:
        return np.ones(1)
    for _ in range(MOST_CLIMBS):
        lines = array.read_complex("coils", "partitions", "rows", cols=line, **middle.places)
        profile = _line_energies(relative_energy(lines).sum(axis=0))
        partition = int(profile.argmax()) if profile.any() else len(profile) // 2
        plane = middle.plane(partition)
        previous, line = line, int(relative_energy(plane).sum(axis=(0, 1)).argmax())
        if line == previous:
            break
    return profile


def _line_energies(energy: Profile) -> Profile:
    """Sum energies (lines, samples) along each line, in a way that a single spike cannot dominate.

    For that, each line's largest sample is lowered to its second largest, unless the lines are short.
    """
    if energy.shape[1] < SHORTEST_AXIS:
        return energy.sum(axis=1)
    return np.minimum(energy, np.partition(energy, -2, axis=1)[:, -2:-1]).sum(axis=1)


def _is_off_centre(profile: Profile) -> bool:
    """Tell whether the energy along an axis of n points peaks clearly away from its middle.

    It does if the peak is more than max(LEAST_POINTS, LEAST_SHARE·n) points from index n // 2, and has more
    than STRONGER times the energy of each of the three acquired lines nearest to that index.
    """
    size, peak = len(profile), int(profile.argmax())
    if size < SHORTEST_AXIS or abs(peak - size // 2) <= max(LEAST_POINTS, LEAST_SHARE * size):
        return False
    # The centre itself may not have been acquired, so the nearest lines that were stand for it.
    acquired = np.flatnonzero(profile)
    central = acquired[np.argsort(np.abs(acquired - size // 2), kind="stable")[:3]]
    return bool(len(acquired) and profile[peak] > STRONGER * profile[central].max())


def _image_axes(plane: NDArray[Any], profiles: dict[str, Profile]) -> list[str]:
    """Name the axes of `plane`, (coils, rows, cols), that seem to be in image space and not in k-space.

    A Fourier transform along such an axis gathers the energy into a narrow peak. Let r be the width of the
    axis's energy profile, from `profiles`, over its width after the transform. Both axes are named if
    √(r_rows·r_cols) > NARROWER and each r > 2. Otherwise an axis is named if its r > NARROWER_ALONE.
    """
    ratios = {}
    for axis, name in enumerate(("rows", "cols")):
        size, width = len(profiles[name]), _width(profiles[name])
        # A peak that is narrow already needs no transform, which spares k-space the time.
        if size >= SHORTEST_AXIS and width > max(2 * NARROWER, size / 16):
            transformed = energy_profiles(to_kspace(plane, axes=(1 + axis,)))[name]
            # An image whose sign alternates, for lack of a shift, has its peak at the ends.
            offset = abs(int(transformed.argmax()) - size // 2)
            if min(offset, size // 2 - offset) <= size / 8:
                ratios[name] = width / _width(transformed)
    if len(ratios) == 2 and np.sqrt(np.prod([*ratios.values()])) > NARROWER and min(ratios.values()) > 2:
        return list(ratios)
    return [name for name, ratio in ratios.items() if ratio > NARROWER_ALONE]


def _width(profile: Profile) -> float:
    """Measure over how many points the energy e is spread, by its participation ratio (Σe)² / Σe²."""
    return float(profile.sum() ** 2 / (profile**2).sum()) if profile.any() else 1.0
