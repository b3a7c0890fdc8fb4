"""The shrinkage of a series, against its formula written out block by block."""

import numpy as np
import pytest
from scipy import fft

from mrrecon.cores import using_cores
from mrrecon.penalties.series import SeriesPenalty
from tests.support.answers import random_complex


def plain_shrinkage(series, threshold, corner, sides):
    """Give x − ½∇R and R, with each tile cut out by indices and each block transformed by SciPy."""
    pictures, rows, cols = series.shape
    out, penalty = np.empty_like(series), 0.0
    for top in range(0, rows, sides[0]):
        for left in range(0, cols, sides[1]):
            down = (corner[0] + top + np.arange(-3, sides[0] + 3)) % rows
            across = (corner[1] + left + np.arange(-3, sides[1] + 3)) % cols
            height, width = min(sides[0], rows - top), min(sides[1], cols - left)
            tile = series[:, down[:, None], across].astype(complex) / threshold
            channels = np.concatenate([tile.real, tile.imag])
            turns = np.diag(np.exp(0.5j * np.angle(np.sum(tile**2, axis=(1, 2)))))
            bases = [
                np.linalg.eigh(np.cov(channels.reshape(2 * pictures, -1)))[1],
                np.block([[turns.real, -turns.imag], [turns.imag, turns.real]]),
            ]
            results, costs, shares = [], [], []
            for basis in bases:
                mixed = np.tensordot(basis.T, channels, 1)
                factors = 0.66 + 0.34 * np.minimum(0.07 / mixed.var(axis=(1, 2), keepdims=True), 1) ** 2
                mixed /= factors
                blocks = np.lib.stride_tricks.sliding_window_view(mixed, (4, 4), (1, 2))
                c = fft.dctn(blocks, norm="ortho", axes=(3, 4))
                c[..., 0, 0] = 0
                squares = np.maximum(c**2, 1)
                removed = fft.idctn(c / squares**2, norm="ortho", axes=(3, 4)) / 16
                shrunk = mixed.copy()
                for i, j in np.ndindex(4, 4):
                    shrunk[:, i : i + c.shape[1], j : j + c.shape[2]] -= removed[..., i, j]
                own = np.s_[:, 3 : 3 + height, 3 : 3 + width]
                results.append(np.tensordot(basis, (factors * shrunk)[own], 1))
                costs.append(
                    np.sum(factors**2 * np.where(abs(c) < 1, c**2, 2 - 1 / squares)[own].sum(axis=(3, 4)))
                    / 16
                )
                shares.append((1 + np.sum(1 - 1 / squares[own])) ** -4)
            shares[1] *= shares[0] < 4**4 * shares[1]
            real, imaginary = np.split(np.average(results, axis=0, weights=shares) * threshold, 2)
            out[:, down[3 : 3 + height, None], across[3 : 3 + width]] = real + 1j * imaginary
            penalty += np.average(costs, weights=shares) * threshold**2
    return out, penalty


@pytest.mark.parametrize(
    ("grid", "sides", "pictures", "shared"),
    [
        ((67, 53), (34, 27), 3, 2),
        ((2, 5), (2, 5), 3, 2),
        ((30, 41), (30, 41), 9, 1),
        # These pictures are so alike that their own basis is given up.
        ((30, 41), (30, 41), 16, 8),
    ],
)
def test_shrinkage_follows_its_formula_on_any_number_of_cores(grid, sides, pictures, shared, rng):
    series = (random_complex(rng, pictures, *grid) + shared * random_complex(rng, *grid)).astype(np.complex64)
    penalty, outs = SeriesPenalty(grid), np.empty((2, *series.shape), np.complex64)
    sparsity = penalty.shrink(series, 4.0, 3, outs[0])
    with using_cores(2):
        assert penalty.shrink(series, 4.0, 3, outs[1]) == sparsity
    assert (sparsity.in_pictures > 4 * sparsity.in_components) == (pictures == 16)
    wanted, value = plain_shrinkage(series, 4.0, penalty.corner(3), sides)
    assert np.array_equal(*outs)
    assert np.allclose(outs[0], wanted, atol=5e-3)
    assert sparsity.penalty == pytest.approx(value, rel=1e-3)
