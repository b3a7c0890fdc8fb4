"""The finished parts of an image, kept beside it until it is whole.

Each part is a file of its own, which appears by a rename. So tasks need no locks, and one that is run
twice only replaces a file with its equal. A part that a power cut tore fails its checksum.
"""

import json
import re
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mrrecon.findings import Finding
from mrrecon.results import Convergence, Iteration, PlacedResult, Result
from mrrecon.solvers.criterion import Step
from mrrecon.storage.atomic_write import draft_in, writing
from mrrecon.storage.reading import DAMAGE_ERRORS
from mrrecon.version import __version__

FORMAT, FORMAT_VERSION = "mrrecon-checkpoint", 1
# How the name of a folder begins that holds a prepared input, which `recon --stage` writes.
PREPARED_PREFIX = "input-"
# The names that mrrecon gives to what it keeps in a work folder. Anything else there is someone's own.
OWN_FOLDER = re.compile(f"({PREPARED_PREFIX})?[0-9a-f]{{32}}")
OWN_FILE = re.compile(r"(joint-)?[0-9]+\.npz|[a-z-]+-[0-9a-f]{16}\.npy|\.mrrecon-[0-9a-f]{16}\.part")


@dataclass(frozen=True)
class Checkpoint:
    """The saved parts of one run, as the files root/key/PART.npz."""

    # The image's work folder.
    root: Path
    # 32 hex digits that stand for the run's inputs and settings.
    key: str
    # The parts of a series that is solved jointly are named joint-PART.npz. An earlier version solved the
    # same run picture by picture, and neither kind of part may be taken for the other.
    is_joint: bool = False
    # The method's `revision`. A part of another revision is another kind of image, and is not loaded.
    revision: int = 1

    @property
    def folder(self) -> Path:
        """The folder of this run's parts."""
        return self.root / self.key

    def parts(self) -> set[int]:
        """List the numbers of the parts that have a file, whether or not it is sound."""
        try:
            names = [path.name for path in self.folder.iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return set()
        return {
            int(found[1]) for name in names if (found := re.fullmatch(rf"{self._prefix}([0-9]+)\.npz", name))
        }

    @property
    def _prefix(self) -> str:
        """How the name of a part's file begins."""
        return "joint-" if self.is_joint else ""

    def save(self, part: int, placed: list[PlacedResult]) -> None:
        """Save the results of a part in one .npz file.

        It holds the JSON text `about`, and for result number N the arrays `image-N` and `log-N`, and perhaps
        `phase-N`, `edges-N` and `residual-N`. A row of the log has the fields of a `Step`, and the seconds.
        """
        places = [(volume, index, result.convergence.ran_out) for volume, index, result in placed]
        checks = [(result.fit, list(map(astuple, result.findings))) for _, _, result in placed]
        about = self._identity(part) | {
            "version": __version__,
            "revision": self.revision,
            "results": places,
            "checks": checks,
        }
        arrays: dict[str, Any] = {"about": json.dumps(about)}
        for number, (_, _, result) in enumerate(placed):
            log = np.array([(*astuple(step), seconds) for step, seconds in result.convergence.history], float)
            named = {"image": result.image, "log": log, "phase": result.phase, "edges": result.edges}
            named["residual"] = result.residual
            arrays |= {f"{name}-{number}": array for name, array in named.items() if array is not None}
        with writing(self.folder), draft_in(self.folder) as draft:
            with draft.open("xb") as file:
                np.savez(file, **arrays)
            draft.replace(self.folder / f"{self._prefix}{part}.npz")

    def load(self, part: int) -> list[PlacedResult] | None:
        """Read the results of a part. Returns None if its file is missing, torn, or from another run."""
        try:
            with (self.folder / f"{self._prefix}{part}.npz").open("rb") as file, np.load(file) as stored:
                about = json.loads(stored["about"].item())
                if not self._identity(part).items() <= about.items() or _revision(about) != self.revision:
                    return None
                return [
                    PlacedResult(volume, index, _result(stored, number, ran_out, about.get("checks")))
                    for number, (volume, index, ran_out) in enumerate(about["results"])
                ]
        except DAMAGE_ERRORS:
            return None

    def saved_revision(self) -> int | None:
        """Give the revision of the first part that can be read, or None if there is no such part."""
        for part in sorted(self.parts()):
            path = self.folder / f"{self._prefix}{part}.npz"
            with suppress(*DAMAGE_ERRORS), path.open("rb") as file, np.load(file) as stored:
                return _revision(json.loads(stored["about"].item()))
        return None

    def remove(self) -> None:
        """Remove the parts, and the prepared inputs too unless a run with other settings still needs them."""
        _clear(self.folder)
        if all(
            path.name.startswith(PREPARED_PREFIX) or path == self.folder for path in _own_folders(self.root)
        ):
            clear_work_folder(self.root)

    def remove_if_empty(self) -> None:
        """Remove this run's folder and then the work folder, each only if it holds nothing."""
        for folder in (self.folder, self.root):
            with suppress(OSError):
                folder.rmdir()

    def _identity(self, part: int) -> dict[str, Any]:
        """Give the keys of `about` that a file must have to count as this part of this run."""
        return {"format": FORMAT, "format_version": FORMAT_VERSION, "key": self.key, "part": part}


def clear_work_folder(root: Path) -> None:
    """Remove the parts and prepared inputs of every run, and the folder itself if it holds nothing else."""
    for folder in _own_folders(root):
        _clear(folder)
    with suppress(OSError):
        root.rmdir()


def _revision(about: dict[str, Any]) -> int:
    """Give the revision of the method that made a part. Up to version 0.3 there was only the first."""
    return int(about.get("revision", 1))


def _own_folders(root: Path) -> list[Path]:
    """List the folders in a work folder that mrrecon has made, judging by their names."""
    try:
        return [path for path in root.iterdir() if OWN_FOLDER.fullmatch(path.name) and not path.is_symlink()]
    except OSError:
        return []


def _clear(folder: Path) -> None:
    """Remove mrrecon's own files from a folder, and the folder itself if nothing else is in it."""
    # Other tasks may be clearing it too, so a file that has gone is no error.
    with suppress(OSError):
        for path in folder.iterdir():
            if OWN_FILE.fullmatch(path.name) and not path.is_symlink():
                with suppress(OSError):
                    path.unlink()
        folder.rmdir()


def _result(stored: Any, number: int, ran_out: bool, checks: list[Any] | None) -> Result:
    """Rebuild result `number` of a part from the arrays of its open .npz file.

    `checks` has the fit and the findings of each result. It is None in a file of version 0.2.
    """
    history = [Iteration(Step(*row[:-1]), row[-1]) for row in stored[f"log-{number}"].tolist()]
    phase, edges, residual = (stored.get(f"{name}-{number}") for name in ("phase", "edges", "residual"))
    fit, rows = (None, []) if checks is None else checks[number]
    findings = tuple(Finding(*row) for row in rows)
    image = stored[f"image-{number}"]
    return Result(
        image, Convergence(history, ran_out), phase, edges, fit, residual, findings, checks is not None
    )
