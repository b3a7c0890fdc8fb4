"""Draw docs/misfit.png: the report's view of five slices of the phantom, one of which moved."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import mrrecon
from benchmarks.scans import with_noise
from mrrecon.evaluation import figures
from mrrecon.evaluation.finished import read_finished
from mrrecon.evaluation.protocol import Protocol
from mrrecon.fourier import positions

MOVED_SLICE, MOVED_LINES, PIXELS = 3, np.s_[70::7], 3


def main() -> None:
    protocol = Protocol((128, 108), oversampling=(1, 1), slices=5, coils=8)
    kspace = np.stack([protocol.kspace(index) for index in range(protocol.slices)])
    kspace[MOVED_SLICE, ..., MOVED_LINES] *= np.exp(2j * np.pi * PIXELS * positions(108)[MOVED_LINES])
    with TemporaryDirectory() as folder, figures.drawing():
        np.save(scan := Path(folder, "scan.npy"), with_noise(kspace, 0.005, np.random.default_rng(0)))
        finished = read_finished(mrrecon.reconstruct_file(scan, Path(folder, "image.nii")))
        figure = Figure((8.4, 2.9), layout="constrained")
        image, misfit, residual = figure.subplots(1, 3)
        voxels, fits = finished.voxels()[..., MOVED_SLICE], figures.misfits_of(finished)
        assert fits is not None
        image.imshow(voxels, cmap="gray", vmin=0, vmax=figures.white_level(voxels))
        image.set(xticks=[], yticks=[], title=f"slice {MOVED_SLICE}")
        figures.draw_misfit(misfit, fits, finished)
        figures.draw_residual(residual, finished.sidecar)
        Path("docs/misfit.png").write_bytes(figures.png_of(figure))


if __name__ == "__main__":
    main()
