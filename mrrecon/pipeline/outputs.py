"""Name a run's files, and decide whether they may be written."""

from collections.abc import Sequence
from dataclasses import dataclass
from glob import escape
from pathlib import Path

from mrrecon.errors import ConfigError, InputError
from mrrecon.formats.access import digest
from mrrecon.formats.convergence import is_log
from mrrecon.formats.nifti import SUFFIXES, read_description
from mrrecon.formats.sidecar import is_sidecar
from mrrecon.pipeline.checkpoints import Checkpoint
from mrrecon.pipeline.request import Request
from mrrecon.version import __version__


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


class Target:
    """The files that a request is to make, and what they are known by."""

    def __init__(self, request: Request, outputs: Outputs, facts: Sequence[object]) -> None:
        """`facts` are whatever shapes the image, beside the request's files and settings."""
        self.request, self.outputs, self._facts = request, outputs, facts
        self.files = outputs.files(request.phase, request.edges)
        self._fingerprint = request.fingerprint(*facts)
        inputs = [path for files in request.files for path in files.values()]
        key = digest(inputs, self._fingerprint, request.phase, request.edges)
        self.checkpoint = Checkpoint(outputs.work_folder, key)

    @property
    def description(self) -> str:
        return _description(self._fingerprint)

    def is_finished(self) -> bool:
        """Raise if anything else is in the way. What a finished run has left behind is removed."""
        if finished := _is_finished(self.outputs, self.request, self._fingerprint):
            self.checkpoint.remove()
        return finished

    def make_way(self) -> None:
        """An older image must never stand beside a newer log or sidecar. That of another task may."""
        if self.request.fingerprint(*self._facts) != self._fingerprint:
            raise InputError(
                f"an input of {self.outputs.image} changed during the run. Run the command again."
            )
        if read_description(self.outputs.image) not in ("", self.description):
            self.outputs.image.unlink(missing_ok=True)


def _description(fingerprint: str) -> str:
    """For the NIfTI header, where it cannot be parted from the image."""
    return f"mrrecon {__version__} {fingerprint}"


def _is_finished(outputs: Outputs, request: Request, fingerprint: str) -> bool:
    files = outputs.files(request.phase, request.edges)
    _require_apart_from_inputs(files, request)
    if folder := next((path for path in files if path.is_dir()), None):
        raise InputError(f"{folder} is a folder. Give -o another name.")
    groups = (outputs, outputs.phase) if request.phase else (outputs,)
    # NAME.nii and NAME.nii.gz share one log and one sidecar.
    images = {group.image for group in groups} | {outputs.folder / f"{outputs.stem}{end}" for end in SUFFIXES}
    images |= {outputs.edges} if request.edges else set()
    foreign = sorted(
        path for path in images if path.exists() and not read_description(path).endswith(fingerprint)
    )
    foreign += [group.sidecar for group in groups if group.sidecar.exists() and not is_sidecar(group.sidecar)]
    foreign += [outputs.log] if outputs.log.exists() and not is_log(outputs.log) else []
    if foreign and not request.overwrite:
        raise InputError(
            f"{foreign[0]} exists, and was made from other inputs or settings.\n"
            "Give -o another name, or pass --overwrite."
        )
    outdated = request.overwrite and read_description(outputs.image) != _description(fingerprint)
    return not foreign and not outdated and all(path.exists() for path in files)


def remove_leftovers(outputs: Outputs, replaced: str, request: Request) -> None:
    """Remove the phase, edges and further stacks of the image that had the description `replaced`."""
    if not replaced.startswith("mrrecon ") or replaced.split()[-1] in read_description(outputs.image):
        return
    for kind in ("_phase", "_edges", "_stack-*"):
        for image in outputs.folder.glob(f"{escape(outputs.stem)}{kind}{outputs.suffix}"):
            if read_description(image) == replaced and not _input_at(image, request):
                own = [image] if image.name.endswith(f"_edges{outputs.suffix}") else Outputs.of(image).files()
                for path in reversed(own):
                    path.unlink(missing_ok=True)


def _require_apart_from_inputs(files: list[Path], request: Request) -> None:
    for path in files:
        if role := _input_at(path, request):
            raise ConfigError(f"{path} is this run's {role}, and is never overwritten. Give -o another name.")


def _input_at(path: Path, request: Request) -> str | None:
    inputs = [pair for files in request.files for pair in files.items()]
    # A sidecar given as the config is written again with that config in it.
    if request.config_file is not None and not is_sidecar(request.config_file):
        inputs.append(("config", request.config_file))
    return next((role for role, given in inputs if path.exists() and path.samefile(given)), None)
