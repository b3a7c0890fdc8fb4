"""Write the files of sample_data/: python -m mrrecon.evaluation.samples FOLDER"""

import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.sampling import random_lines
from mrrecon.evaluation.scanner import header_of, readouts_of, write_ismrmrd

SAMPLE = Protocol(slices=2, spacing_mm=20, acceleration=3, calibration_lines=16, noise=0.02, correlation=0.2)


def write_samples(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    write_ismrmrd(folder / "head-ismrmrd.h5", header_of(SAMPLE), list(readouts_of(SAMPLE, rng)))

    plain = replace(SAMPLE, oversampling=(1, 1), correlation=0)
    mask = random_lines(plain.encoded[1], plain.acceleration, 12, rng)
    slices = [plain.kspace(index) + plain.draw_noise(plain.encoded, rng) for index in range(plain.slices)]
    with h5py.File(folder / "head-plain.h5", "w") as file:
        file.create_dataset("kspace", data=np.where(mask, slices, 0), compression="gzip")
        file["mask"] = mask


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]))
