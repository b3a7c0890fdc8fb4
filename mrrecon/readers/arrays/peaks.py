"""Check that a Cartesian array looks like centred k-space, whose energy gathers in a peak at its middle."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.fourier import to_kspace
from mrrecon.readers.arrays.axis_evidence import Profile, energy_of
from mrrecon.readers.arrays.origin import MiddleImage, Origin

# The coils that are examined, spread over the array's.
COILS = 8
# A peak is clearly off centre if it lies more than this many points and this share of the axis away, and
# has this many times the energy of the lines at the centre.
LEAST_POINTS, LEAST_SHARE, STRONGER = 3, 0.04, 4
# An axis is in image space if its transform is this many times narrower. Where only one of two axes is,
# the second figure holds, since the k-space of a thin object is wide too.
NARROWER, NARROWER_ALONE = 3, 8
SHORTEST_AXIS = 16
# The most steps towards the peak of a 3D scan.
CLIMBS = 4


def central_plane(middle: MiddleImage, partition: int) -> NDArray[Any]:
    """Read (coils, rows, cols) of the middle image at one partition, scaled to a peak of about 1."""
    plane = middle.plane(partition)
    plane = np.nan_to_num(plane[:: -(-len(plane) // COILS)], posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        return plane / max(np.abs(plane.real).max(), np.abs(plane.imag).max(), np.float32(1e-37))


def energy_profiles(plane: NDArray[Any]) -> dict[str, Profile]:
    """Sum the energy of (coils, rows, cols) for each row and each column."""
    energy = energy_of(plane).sum(axis=0)
    return {"rows": _line_energies(energy), "cols": _line_energies(energy.T)}


def peak_warnings(middle: MiddleImage, origin: Origin) -> list[str]:
    """Warn of an array that holds images, or whose peak is clearly off centre."""
    along_slab = partition_profile(middle)
    plane = origin.centred(central_plane(middle, int(along_slab.argmax())), "rows", "cols")
    profiles = energy_profiles(plane)
    if names := _image_axes(plane, profiles):
        found = "images" if len(names) == 2 else f"an image along its {names[0]}"
        return [
            f"The array looks like {found}, and not like k-space: its energy is spread out, and only its "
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
    """Sum the energy of each partition, over the line through the peak of k-space.

    The peak is climbed from the middle, along the lines and the partitions in turn, to spare a whole pass.
    """
    array, line = middle.array, middle.array.size("cols") // 2
    if array.size("partitions") == 1:
        return np.ones(1)
    for _ in range(CLIMBS):
        lines = array.read_complex("coils", "partitions", "rows", cols=line, **middle.places)
        profile = _line_energies(energy_of(lines).sum(axis=0))
        partition = int(profile.argmax()) if profile.any() else len(profile) // 2
        plane = middle.plane(partition)
        previous, line = line, int(energy_of(plane).sum(axis=(0, 1)).argmax())
        if line == previous:
            break
    return profile


def _line_energies(energy: Profile) -> Profile:
    """Sum along the second axis. Each line's largest sample is capped at the next, lest it be a spike."""
    if energy.shape[1] < SHORTEST_AXIS:
        return energy.sum(axis=1)
    return np.minimum(energy, np.partition(energy, -2, axis=1)[:, -2:-1]).sum(axis=1)


def _is_off_centre(profile: Profile) -> bool:
    size, peak = len(profile), int(profile.argmax())
    if size < SHORTEST_AXIS or abs(peak - size // 2) <= max(LEAST_POINTS, LEAST_SHARE * size):
        return False
    # The centre itself may not have been acquired, so the nearest lines that were stand for it.
    acquired = np.flatnonzero(profile)
    central = acquired[np.argsort(np.abs(acquired - size // 2), kind="stable")[:3]]
    return bool(len(acquired) and profile[peak] > STRONGER * profile[central].max())


def _image_axes(plane: NDArray[Any], profiles: dict[str, Profile]) -> list[str]:
    """Name the axes along which a Fourier transform gathers the energy into a much narrower, central peak."""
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
    """Measure how many points carry the energy e: (Σe)² / Σe²."""
    return float(profile.sum() ** 2 / (profile**2).sum()) if profile.any() else 1.0
