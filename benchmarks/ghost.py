"""Measure the ghost of EPI: in simulated scans with random faults, and in any real scans that are named.

Usage: python -m benchmarks.ghost [SCAN...] [--trials N] [--seed N]
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy import ndimage

from benchmarks.epi_scans import Array, EpiScan
from mrrecon.fourier import to_image
from mrrecon.readers.hints import Hints
from mrrecon.readers.readouts.scans import Measurement
from mrrecon.scan import Scan

# The object is what exceeds this share of the image's 98th percentile, and the air lies this many pixels off.
THRESHOLD, MARGIN = 0.25, 3
KINDS: dict[str, dict[str, Any]] = {
    "one shot": {},
    "one coil": {"coils": 1},
    "the object fills the field of view": {"fov_mm": 140},
    "the same with one coil": {"fov_mm": 140, "coils": 1},
    "off centre by a sixth": {"fov_mm": 300, "centre_mm": (20, 50)},
    "partial Fourier, 5/8": {"skipped": 24},
    "2× undersampled": {"acceleration": 2},
    "3× undersampled, partial Fourier 6/8": {"acceleration": 3, "skipped": 16},
    "ten times the noise": {"noise": 0.2},
    "2 shots": {"shots": 2, "shot_phase": 0.5, "shot_delay": 0.2},
    "4 shots": {"shots": 4, "shot_phase": 0.5, "shot_delay": 0.2},
}


def ghost_ratio(image: Array) -> float:
    """Measure the ghost of a magnitude image (read, phase), as a share of the object's mean signal S.

    G is the mean square of the air that the object would cover if it were moved by half the field of view,
    and N that of the other air. Noise adds in quadrature, so the ratio is √(G − N) / S.
    """
    inside = ndimage.binary_fill_holes(image > THRESHOLD * np.percentile(image, 98))
    air, moved = ~ndimage.binary_dilation(inside, iterations=MARGIN), np.roll(inside, image.shape[1] // 2, 1)
    excess = np.mean(image[air & moved] ** 2) - np.mean(image[air & ~moved] ** 2)
    return float(np.sqrt(max(excess, 0)) / image[inside].mean())


def opened(scan: EpiScan, *uncorrected: str) -> Scan:
    """Acquire a simulated scan and open it, without the corrections of these names."""
    (stack,) = Measurement(scan.readouts(), Hints(no_correct=uncorrected), None, None).scans()
    return stack


def image_error(found: Array, expected: Array) -> float:
    """Compare the magnitudes of the coil images of two k-spaces, as a share of the expected ones' norm."""
    found, expected = (np.abs(to_image(kspace)) for kspace in (found, expected))
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def remaining_error(scan: EpiScan, *uncorrected: str) -> tuple[float, bool]:
    """Give the error that a scan's faults leave in its image, and whether there is a warning.

    The image is compared with that of a faultless scan with the same noise. A delay moves that noise, which
    would count as an error, so the errors are estimated with noise and removed from a scan without any.
    """
    noisy, clean = scan.readouts(), replace(scan, noise=0).readouts()
    source = [noisy]
    switched = replace(noisy, read_samples=lambda rows: source[0].read_samples(rows))
    (stack,) = Measurement(switched, Hints(no_correct=uncorrected), None, None).scans()
    has_warning = any(finding.is_warning for finding in stack.read(0, 0).findings)
    # The scan has kept the estimate.
    source[0] = clean
    faultless = replace(
        scan, noise=0, delay=0, phase=0, gain_slope=0, coil_phase=0, shot_phase=0, shot_delay=0
    )
    return image_error(stack.read(0, 0).kspace, opened(faultless, "ghost").read(0, 0).kspace), has_warning


def simulated_row(changes: dict[str, Any], trials: int, rng: np.random.Generator) -> str:
    """Give the median and the largest error uncorrected, with navigators and without, as table cells."""
    results = []
    for _ in range(trials):
        delay, phase, slope, bias = rng.uniform(-1, 1, 4) * (1.5, 1, 0.1, 0.1)
        scan = EpiScan(64, 8, delay=delay, phase=phase, gain_slope=slope, navigator_bias=bias, noise=0.02)
        scan = replace(scan, seed=int(rng.integers(1 << 30)), **changes)
        results.append(
            [
                remaining_error(scan, "ghost"),
                remaining_error(scan),
                remaining_error(replace(scan, navigators=False)),
            ]
        )
    errors, warnings = np.transpose(results, (2, 1, 0))
    return " | ".join(
        f"{np.median(each):.1%} ({each.max():.1%}), {warned.sum():.0f} warned"
        for each, warned in zip(errors, warnings, strict=True)
    )


def real_row(path: Path) -> str:
    """Give the ghost of a file's middle slice: uncorrected, zero-filled and by default, as table cells."""
    ratios = []
    for options in ("-c zero-filled --no-correct ghost", "-c zero-filled", ""):
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder, "image.nii")
            command = [
                sys.executable,
                "-m",
                "mrrecon",
                "recon",
                str(path),
                "-o",
                str(output),
                *options.split(),
            ]
            subprocess.run(command, check=True, capture_output=True)
            image = nibabel.Nifti1Image.from_filename(output).get_fdata()
            ratios.append(ghost_ratio(image.reshape(*image.shape[:3], -1)[:, :, image.shape[2] // 2, 0]))
    return " | ".join(f"{ratio:.1%}" for ratio in ratios)


def main() -> None:
    """Print the tables of docs/epi.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.scans:
        print("| scan | uncorrected | zero-filled | default |\n| --- | --- | --- | --- |")
    for path in arguments.scans:
        print(f"| {path.name} | {real_row(path)} |", flush=True)
    if arguments.trials:
        print("\n| scan | uncorrected | with phase-correction lines | without |\n| --- | --- | --- | --- |")
        rng = np.random.default_rng(arguments.seed)
        for name, changes in KINDS.items():
            print(f"| {name} | {simulated_row(changes, arguments.trials, rng)} |", flush=True)


if __name__ == "__main__":
    main()
