"""Name a run's files."""

from dataclasses import dataclass
from pathlib import Path

from mrrecon.errors import ConfigError
from mrrecon.writers.nifti import SUFFIXES


@dataclass(frozen=True)
class Outputs:
    folder: Path
    stem: str
    suffix: str

    @staticmethod
    def of(image: Path) -> "Outputs":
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
        return self.folder / f"{self.stem}.convergence.csv"

    @property
    def sidecar(self) -> Path:
        return self.folder / f"{self.stem}.json"

    @property
    def work_folder(self) -> Path:
        return self.folder / f".{self.stem}{self.suffix}.work"

    @property
    def phase(self) -> "Outputs":
        return Outputs(self.folder, f"{self.stem}_phase", self.suffix)

    @property
    def edges(self) -> Path:
        return self.folder / f"{self.stem}_edges{self.suffix}"

    def stack(self, number: int) -> "Outputs":
        return self if number == 1 else Outputs(self.folder, f"{self.stem}_stack-{number}", self.suffix)

    def files(self, with_phase: bool = False, with_edges: bool = False) -> list[Path]:
        """The image comes last."""
        phase = [self.phase.sidecar, self.phase.image] if with_phase else []
        edges = [self.edges] if with_edges else []
        return [*phase, *edges, self.log, self.sidecar, self.image]

    def ending(self, path: Path) -> str:
        """Give what follows the stem in the name of one of the files, such as "_phase.nii.gz"."""
        return path.name[len(self.stem) :]
