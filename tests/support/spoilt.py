"""Small noisy scans that a test spoils, and what mrrecon makes of them."""

import numpy as np

from mrrecon.evaluation.trajectories import fourier_sum, radial
from tests.support.answers import centred_fft, centred_ifft, random_complex, relative_error
from tests.support.commands import recon
from tests.support.scans import plain_kspace, regular_mask, write_plain


class Subject:
    """The phantom's coil images, and their noisy k-space on a grid or along spokes."""

    def __init__(self, coils=6, matrix=(64, 56), step=2, spokes=0, noise=0.005, echo_ms=0):
        self.coils = centred_ifft(plain_kspace(coils=coils, matrix=matrix, echoes_ms=(echo_ms,))[0])
        self.truth = np.linalg.norm(self.coils, axis=0)
        self.beside = {}
        if spokes:
            self.points = self.beside["trajectory"] = radial(spokes, 2 * matrix[0])
            self.beside["matrix"] = matrix
            clean = fourier_sum(self.coils.astype(np.complex64), self.points) / np.sqrt(np.prod(matrix))
            self.mask = np.ones(clean.shape[1:], bool)
        else:
            clean = centred_fft(self.coils)
            self.mask = np.tile(regular_mask(matrix[1], step, 24), (matrix[0], 1))
        self.kspace = (clean + noise * random_complex(np.random.default_rng(3), *clean.shape)) * self.mask

    @property
    def maps(self):
        """The true coil maps (coils, rows, cols), which are zero outside the object."""
        return self.coils / self.truth.clip(min=1e-9) * (self.truth > 1e-6)

    def recon(self, options=""):
        """Reconstruct the k-space as it stands, and give the output with its relative `error` added."""
        write_plain(kspace=self.kspace[None].astype(np.complex64), **self.beside)
        output = recon(options)
        output.error = relative_error(output.image[..., 0], self.truth)
        return output

    def warning(self, options=""):
        """Reconstruct the k-space, and give the one warning that it must draw."""
        (text,) = self.recon(options).sidecar["warnings"]
        return text


def corrections(output, name):
    """List what an output's sidecar says of the automatic correction of this name."""
    return [guess for guess in output.sidecar["guesses"] if f"--no-correct {name}" in guess]
