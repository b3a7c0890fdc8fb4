"""Reconstruct with SigPy's own applications."""

import numpy as np

from mrrecon.arrays import Complex, Real

WAVELET, TOTAL_VARIATION = "L1WaveletRecon", "TotalVariationRecon"


def estimate_maps(kspace: Complex) -> Complex:
    from sigpy.mri import app

    return np.ones_like(kspace) if len(kspace) == 1 else app.EspiritCalib(kspace, show_pbar=False).run()


def reconstruct(kspace: Complex, maps: Complex, prior: str, weight: float, iterations: int) -> Real:
    """The weight is for k-space of unit mean power."""
    from sigpy.mri import app

    scale = np.sqrt(np.mean(np.abs(kspace) ** 2) * len(kspace))
    return (
        np.abs(getattr(app, prior)(kspace / scale, maps, weight, max_iter=iterations, show_pbar=False).run())
        * scale
    )
