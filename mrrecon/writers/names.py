"""Derive the names of all of an output's files from the name of its image."""

from dataclasses import dataclass
from pathlib import Path

from mrrecon.errors import ConfigError
from mrrecon.writers.nifti import SUFFIXES


@dataclass(frozen=True)
class Outputs:
    """The paths of one NIfTI image, folder/STEM.nii[.gz], and of the files that go with it."""

    folder: Path
    stem: str
    # ".nii" or ".nii.gz", in the letter case that the user gave.
    suffix: str

    @staticmethod
    def of(image: Path) -> "Outputs":
        """Split an image's path into folder, stem and suffix. Raise if it is not a NIfTI name."""
        for suffix in SUFFIXES:
            if image.name.lower().endswith(suffix) and len(image.name) > len(suffix):
                return Outputs(image.parent, image.name[: -len(suffix)], image.name[-len(suffix) :])
        raise ConfigError(
            f"the output {image} is not a NIfTI name. Give -o a file that ends in .nii or .nii.gz."
        )

    @property
    def image(self) -> Path:
        return self.folder / f"{self.stem}{self.suffix}"

    @property
    def log(self) -> Path:
        """The convergence log, with a row for each iteration."""
        return self.folder / f"{self.stem}.convergence.csv"

    @property
    def sidecar(self) -> Path:
        """The JSON record of the run."""
        return self.folder / f"{self.stem}.json"

    @property
    def work_folder(self) -> Path:
        """The hidden folder that holds finished slices and half-written files until the image is complete."""
        return self.folder / f".{self.stem}{self.suffix}.work"

    @property
    def phase(self) -> "Outputs":
        """The names of the phase image, which has a small sidecar of its own."""
        return Outputs(self.folder, f"{self.stem}_phase", self.suffix)

    @property
    def edges(self) -> Path:
        """The image of the penalty's weights, which are low across edges."""
        return self.folder / f"{self.stem}_edges{self.suffix}"

    def stack(self, number: int) -> "Outputs":
        """Give the names for stack `number` of a scan's slices, from 1. The first keeps the plain name."""
        return self if number == 1 else Outputs(self.folder, f"{self.stem}_stack-{number}", self.suffix)

    def files(self, with_phase: bool = False, with_edges: bool = False) -> list[Path]:
        """List the files that a run writes. The image comes last, as it marks a complete output."""
        phase = [self.phase.sidecar, self.phase.image] if with_phase else []
        edges = [self.edges] if with_edges else []
        return [*phase, *edges, self.log, self.sidecar, self.image]

    def ending(self, path: Path) -> str:
        """Give what follows the stem in the name of one of the files, such as "_phase.nii.gz"."""
        return path.name[len(self.stem) :]
