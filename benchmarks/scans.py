"""The scans that the benchmarks use, and their measure of error."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import h5py
import nibabel
import numpy as np

from mrrecon.arrays import Complex, Image, Real, root_sum_of_squares
from mrrecon.evaluation.protocol import Protocol
from mrrecon.fourier import to_image


@dataclass(frozen=True)
class TimedImage:
    """The image (rows, cols) of a scan's first slice, and the wall-clock time for all its slices."""

    image: Real
    seconds: float


def full_slice(path: Path | None) -> Complex:
    """Read the middle slice of a fully sampled plain HDF5 scan, as k-space (coils, rows, cols).

    Without a path it is the phantom, with 8 coils at 256×256 and a little noise.
    """
    if path is None:
        protocol = Protocol(matrix=(256, 256), fov_mm=(220, 220), oversampling=(1, 1), coils=8, noise=0.02)
        return protocol.kspace(0) + protocol.draw_noise(protocol.encoded, np.random.default_rng(0))
    with h5py.File(path) as file:
        dataset = file["kspace"]
        middle = dataset[len(dataset) // 2] if dataset.ndim > 2 else dataset[()]
    return middle.reshape(-1, *middle.shape[-2:]).astype(np.complex64)


def image_of(kspace: Complex) -> Real:
    """Give the root-sum-of-squares image (rows, cols) of k-space (coils, rows, cols)."""
    return root_sum_of_squares(to_image(kspace))


def with_noise(kspace: Complex, sigma: float, rng: np.random.Generator) -> Complex:
    """Add complex Gaussian noise, with the standard deviation `sigma` in the real and the imaginary part."""
    return (kspace + rng.normal(0, sigma, (*kspace.shape, 2)) @ (1, 1j)).astype(np.complex64)


def signal_to_error(image: Real, truth: Real) -> float:
    """Compute the signal-to-error ratio in dB, inside the object and at the image's best scale.

    The object is where the truth exceeds a tenth of its 99th percentile. With θ the angle between the two
    images there, the least relative squared error over all scales is 1 − cos²θ.
    """
    inside = truth > 0.1 * np.percentile(truth, 99)
    estimate, reference = image[inside].astype(float), truth[inside].astype(float)
    cosine_squared = np.dot(estimate, reference) ** 2 / (
        np.dot(estimate, estimate) * np.dot(reference, reference)
    )
    return float(-10 * np.log10(1 - cosine_squared))


def run_mrrecon(kspace: Complex, *options: str, **beside: Image) -> TimedImage:
    """Time the whole `mrrecon recon` command, start-up included, on k-space (slices, coils, rows, cols).

    `options` go on its command line. `beside` are further arrays for the scan's file, such as `trajectory`.
    """
    with TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "scan.h5"), "w") as file:
            file.update(kspace=kspace, **beside)
        command = [sys.executable, "-m", "mrrecon", "recon", "scan.h5", "-o", "image.nii", *options]
        started = perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = perf_counter() - started
        image: Any = nibabel.load(Path(folder, "image.nii"), mmap=False)
        return TimedImage(image.get_fdata(dtype=np.float32)[..., 0], seconds)
