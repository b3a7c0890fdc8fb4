"""The scans that the benchmarks use, and their measure of error."""

import subprocess
import sys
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


def full_slice(path: Path | None) -> Complex:
    """(coils, rows, cols): the middle slice of a fully sampled plain HDF5 scan, or else the phantom."""
    if path is None:
        protocol = Protocol(matrix=(256, 256), fov_mm=(220, 220), oversampling=(1, 1), coils=8, noise=0.02)
        return protocol.kspace(0) + protocol.draw_noise(protocol.encoded, np.random.default_rng(0))
    with h5py.File(path) as file:
        stored = file["kspace"]
        middle = stored[len(stored) // 2] if stored.ndim > 2 else stored[()]
    return middle.reshape(-1, *middle.shape[-2:]).astype(np.complex64)


def image_of(kspace: Complex) -> Real:
    return root_sum_of_squares(to_image(kspace))


def with_noise(kspace: Complex, sigma: float, rng: np.random.Generator) -> Complex:
    """σ is that of the real and of the imaginary part."""
    return (kspace + rng.normal(0, sigma, (*kspace.shape, 2)) @ (1, 1j)).astype(np.complex64)


def signal_to_error(image: Real, truth: Real) -> float:
    """In dB, where the truth exceeds a tenth of its 99th percentile, at the image's best scale."""
    inside = truth > 0.1 * np.percentile(truth, 99)
    found, wanted = image[inside].astype(float), truth[inside].astype(float)
    cosine_squared = np.dot(found, wanted) ** 2 / (np.dot(found, found) * np.dot(wanted, wanted))
    return float(-10 * np.log10(1 - cosine_squared))


def run_mrrecon(kspace: Complex, *options: str, **beside: Image) -> tuple[Real, float]:
    """The first image of zero-filled (slices, coils, rows, cols), and the whole command's seconds."""
    with TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "scan.h5"), "w") as file:
            file.update(kspace=kspace, **beside)
        command = [sys.executable, "-m", "mrrecon", "recon", "scan.h5", "-o", "image.nii", *options]
        started = perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = perf_counter() - started
        image: Any = nibabel.load(Path(folder, "image.nii"), mmap=False)
        return image.get_fdata(dtype=np.float32)[..., 0], seconds
