"""Independent answers: plain NumPy in double precision, written from the equations."""

from functools import partial

import numpy as np
from scipy import ndimage, optimize, special

# Even and odd sizes, since the origin at n // 2 treats them differently.
SHAPES = [(8, 8), (7, 9), (6, 11), (13, 4)]

# φ(t) for each potential, by its name in a config.
POTENTIALS = {
    "quadratic": lambda t, delta, p: t**2,
    "hyperbolic": lambda t, delta, p: np.hypot(delta, t),
    "huber": lambda t, delta, p: special.huber(delta, t),
    "green": lambda t, delta, p: 2 * (np.logaddexp(t / delta, -t / delta) - np.log(2)),
    "hebert-leahy": lambda t, delta, p: np.log(1 + (t / delta) ** 2),
    "geman-mcclure": lambda t, delta, p: (t / delta) ** 2 / (1 + (t / delta) ** 2),
    "l1": lambda t, delta, p: t,
    "lp": lambda t, delta, p: t**p / p,
    "h1": lambda t, delta, p: 1 - np.exp(-(t**2) / (2 * delta**2)),
    "peyre": lambda t, delta, p: 1 - np.exp(-t / delta),
    "nltv": lambda t, delta, p: special.erf(t / delta),
}


# NumPy's `ord` for each norm of a config.
MATRIX_NORMS = {"frobenius": "fro", "spectral": 2, "nuclear": "nuc"}


def random_complex(rng, *shape):
    """Draw complex Gaussian values, with σ = 1 in the real and in the imaginary part."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def relative_error(estimate, truth):
    """Compute ‖estimate − truth‖ / ‖truth‖, for arrays that must have the same shape."""
    assert np.shape(estimate) == np.shape(truth)
    truth = np.asarray(truth, complex)
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def dft(size):
    """Build the unitary DFT matrix whose origin is at index size // 2, in the image and in k-space."""
    index = np.arange(size) - size // 2
    return np.exp(-2j * np.pi * np.outer(index, index) / size) / np.sqrt(size)


def centred_fft(image):
    """Transform images (..., rows, cols) to k-space, with DFT matrices."""
    return dft(image.shape[-2]) @ image @ dft(image.shape[-1])


def centred_ifft(kspace):
    """Transform k-space (..., rows, cols) to images, with DFT matrices."""
    return dft(kspace.shape[-2]).conj() @ kspace @ dft(kspace.shape[-1]).conj()


def combined(kspace):
    """Give the root-sum-of-squares image (..., rows, cols) of k-space (..., coils, rows, cols)."""
    return np.linalg.norm(centred_ifft(kspace), axis=-3)


def dense_sampling(mask, maps):
    """Build the matrix A = mask · DFT · maps, from a flattened image to all coils' flattened k-space.

    mask: (rows, cols). maps: (coils, rows, cols), or None for a single uniform coil.
    """
    sampling = mask.reshape(-1, 1) * np.kron(dft(mask.shape[0]), dft(mask.shape[1]))
    return sampling if maps is None else np.vstack([sampling * coil.ravel() for coil in maps])


def weight(name, t, delta, p):
    """Compute a potential's half-quadratic weight φ′(t)/t, by central differences."""
    phi = POTENTIALS[name]
    return (phi(t * 1.0001, delta, p) - phi(t * 0.9999, delta, p)) / (0.0002 * t**2)


def capped(name, delta, p, beta, threshold=np.inf):
    """Return φ_β, the named potential with its weight φ′(t)/t limited to β.

    It is a parabola up to the t at which the weight has fallen to β, and constant beyond `threshold`.
    """

    def phi(t):
        return POTENTIALS[name](np.minimum(t, threshold), delta, p)

    if weight(name, 1e-3 * delta, delta, p) <= beta * (1 + 1e-4):
        return phi
    knee = min(optimize.brentq(lambda t: weight(name, t, delta, p) - beta, 1e-3 * delta, 1e3), threshold)
    return lambda t: np.where(t < knee, phi(knee) + beta * (t**2 - knee**2) / 2, phi(t))


def differences(image, offset, periodic=False):
    """Compute x[r + offset] − x[r] for each pair within the image, or with `periodic` for every pixel r."""
    wrapped = np.roll(image, np.negative(offset), range(image.ndim)) - image
    inside = [
        periodic | ((np.arange(size) + step >= 0) & (np.arange(size) + step < size))
        for size, step in zip(image.shape, offset, strict=True)
    ]
    return wrapped[np.ix_(*inside)]


def penalty_value(image, phi, offsets, lambdas, patch=1, periodic=False):
    """Compute Σ_q λ_q Σ_r φ(t), where t is the RMS of the differences at offset q over the patch around r.

    The patch is `patch` pixels wide, and differences beyond the image count as zero.
    """
    total, box = 0.0, np.ones((patch,) * image.ndim) / patch**image.ndim
    for offset, strength in zip(offsets, lambdas, strict=True):
        squares = np.abs(differences(image.astype(complex), offset, periodic)) ** 2
        total += strength * phi(np.sqrt(ndimage.correlate(squares, box, mode="constant"))).sum()
    return total


def dense(linear, shape, dtype=float):
    """Build the matrix of a linear function of an image of `shape`, by applying it to each pixel in turn."""
    return np.stack(
        [linear(pixel.reshape(shape)).ravel() for pixel in np.eye(np.prod(shape), dtype=dtype)], 1
    )


def dense_roughness(shape, offsets, lambdas, periodic=False):
    """Build the matrix Σ_q λ_q D_qᴴD_q, where D_q takes the differences at offset q."""
    matrices = [dense(partial(differences, offset=offset, periodic=periodic), shape) for offset in offsets]
    return sum(strength * matrix.T @ matrix for strength, matrix in zip(lambdas, matrices, strict=True))


def numerical_gradient(function, image, step=1e-5):
    """Differentiate a real function f of an image by central differences, as ∂f/∂Re + i·∂f/∂Im."""
    directions = (1, 1j) if np.iscomplexobj(image) else (1,)
    image = image.astype(np.result_type(image, float))
    gradient = np.zeros_like(image)
    for pixel in np.ndindex(image.shape):
        for direction in directions:
            nudge = np.zeros_like(image)
            nudge[pixel] = step * direction
            gradient[pixel] += direction * (function(image + nudge) - function(image - nudge)) / (2 * step)
    return gradient


def lbfgs_minimiser(cost, shape, dtype=complex):
    """Find the image of `shape` that minimises `cost`, by SciPy's L-BFGS from zero."""

    def as_image(parts):
        return parts.copy().view(dtype).reshape(shape)

    start = np.zeros(np.prod(shape), dtype).view(float)
    options = {"maxfun": 10**6, "ftol": 1e-13, "gtol": 1e-7}
    return as_image(
        optimize.minimize(lambda x: cost(as_image(x)), start, method="L-BFGS-B", options=options).x
    )
