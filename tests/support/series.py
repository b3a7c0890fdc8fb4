"""A small subject with known coils, for scans whose averages or frames differ."""

from dataclasses import dataclass

import numpy as np

from mrrecon import reconstruct
from tests.support.answers import centred_fft, random_complex, relative_error


@dataclass
class Disc:
    """An ellipse with a rim and two inserts. `x` and `y` run from −1 to 1 along the rows and the columns."""

    shape: tuple[int, int] = (45, 48)
    coils: int = 6
    noise: float = 0.01

    def __post_init__(self):
        self.rng = np.random.default_rng(7)
        self.x, self.y = np.meshgrid(*(np.linspace(-1, 1, size) for size in self.shape), indexing="ij")
        places = 1.4 * np.exp(2j * np.pi * (np.arange(self.coils)[:, None, None] + 0.3) / self.coils)
        fields = 1 / (self.x + 1j * self.y - places + 0.3 * places * 1j)
        self.maps = fields / np.linalg.norm(fields, axis=0)
        self.image = self.tissues(1, 0.6, 0.9, 0.25)

    def tissues(self, *values):
        """Paint an image with these four intensities: the rim, the inside, and the two inserts."""
        image = np.zeros(self.shape)
        circles = (0, 0, 0.8), (0, 0, 0.65), (0.25, -0.2, 0.2), (-0.2, 0.3, 0.15)
        for value, (x, y, radius) in zip(values, circles, strict=True):
            inside = (0.5 + (radius - np.hypot(self.x - x, self.y - y)) * 15).clip(0, 1)
            image += (value - image) * inside
        return image

    def lines(self, step=1, first=0, centre=0):
        """Mark every `step`-th line, from `first` past the origin, and the `centre` central lines."""
        distance = np.arange(self.shape[1]) - self.shape[1] // 2
        return ((distance - first) % step == 0) | (np.abs(distance + 0.5) < centre / 2)

    def acquire(self, images, masks):
        """Simulate noisy k-space (images, coils, rows, cols) of these images, each under its own mask."""
        kspace = centred_fft(np.array(images)[:, None] * self.maps)
        kspace += self.noise / np.sqrt(2) * random_complex(self.rng, *kspace.shape)
        return np.array([frame * mask for frame, mask in zip(kspace, masks, strict=True)], np.complex64)


def solved(kspace, first_axis, **options):
    """Reconstruct k-space (n, coils, rows, cols), whose first axis has the name `first_axis`."""
    return reconstruct(kspace, axes=f"{first_axis},coils,rows,cols", jobs=options.pop("jobs", 1), **options)


def error_of(result, truth):
    """Give a result's relative error against the magnitude of one true image, or of a list of them."""
    truth = np.abs(truth)
    return relative_error(result.image.squeeze(), truth if truth.ndim == 2 else np.moveaxis(truth, 0, -1))


def said(sidecar, words, key="guesses"):
    """List the sidecar's guesses, or its entries under another `key`, that contain these words."""
    return [text for text in sidecar[key] if words in text]
