"""Reconstruct with SigPy's own applications."""

import numpy as np

from mrrecon.arrays import Complex, Real

# The names of the applications in `sigpy.mri.app`.
WAVELET, TOTAL_VARIATION = "L1WaveletRecon", "TotalVariationRecon"


def estimate_maps(kspace: Complex) -> Complex:
    """Estimate coil maps (coils, rows, cols) from k-space by SigPy's ESPIRiT. A single coil gets ones."""
    from sigpy.mri import app

    return np.ones_like(kspace) if len(kspace) == 1 else app.EspiritCalib(kspace, show_pbar=False).run()


def reconstruct(kspace: Complex, maps: Complex, prior: str, weight: float, iterations: int) -> Real:
    """Reconstruct zero-filled k-space (coils, rows, cols) to a magnitude image, with one of the two priors.

    k-space is first scaled to a mean power of 1, summed over the coils, so that one weight suits any scan.
    """
    from sigpy.mri import app

    scale = np.sqrt(np.mean(np.abs(kspace) ** 2) * len(kspace))
    return (
        np.abs(getattr(app, prior)(kspace / scale, maps, weight, max_iter=iterations, show_pbar=False).run())
        * scale
    )
