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
from mrrecon.results import Placed, Result
from mrrecon.solvers.criterion import Step
from mrrecon.storage.atomic_write import draft_in, writing
from mrrecon.storage.reading import DAMAGE
from mrrecon.version import __version__

FORMAT, FORMAT_VERSION = "mrrecon-checkpoint", 1
# How the folders of staged inputs begin.
STAGED = "input-"
# The names that mrrecon gives to what it keeps in a work folder. Anything else there is someone's own.
OWN_FOLDER = re.compile(f"({STAGED})?[0-9a-f]{{32}}")
OWN_FILE = re.compile(r"[0-9]+\.npz|[a-z-]+-[0-9a-f]{16}\.npy|\.mrrecon-[0-9a-f]{16}\.part")


@dataclass(frozen=True)
class Checkpoint:
    # The image's work folder, and a name for the inputs and settings.
    root: Path
    key: str

    @property
    def folder(self) -> Path:
        return self.root / self.key

    def parts(self) -> set[int]:
        """Those that have a file."""
        try:
            names = [path.name for path in self.folder.iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return set()
        return {int(name[:-4]) for name in names if re.fullmatch(r"[0-9]+\.npz", name)}

    def save(self, part: int, placed: Placed) -> None:
        places = [(volume, index, result.ran_out) for volume, index, result in placed]
        checks = [(result.fit, list(map(astuple, result.findings))) for _, _, result in placed]
        about = self._identity(part) | {"version": __version__, "results": places, "checks": checks}
        arrays: dict[str, Any] = {"about": json.dumps(about)}
        for number, (_, _, result) in enumerate(placed):
            log = np.array([(*astuple(step), seconds) for step, seconds in result.history], float)
            own = {"image": result.image, "log": log, "phase": result.phase, "edges": result.edges}
            own["residual"] = result.residual
            arrays |= {f"{name}-{number}": array for name, array in own.items() if array is not None}
        with writing(self.folder), draft_in(self.folder) as draft:
            with draft.open("xb") as file:
                np.savez(file, **arrays)
            draft.replace(self.folder / f"{part}.npz")

    def load(self, part: int) -> Placed | None:
        """None if the part is missing, torn, or from another run."""
        try:
            with (self.folder / f"{part}.npz").open("rb") as file, np.load(file) as stored:
                about = json.loads(stored["about"].item())
                if not self._identity(part).items() <= about.items():
                    return None
                return [
                    (volume, index, _result(stored, number, ran_out, about.get("checks")))
                    for number, (volume, index, ran_out) in enumerate(about["results"])
                ]
        except DAMAGE:
            return None

    def remove(self) -> None:
        """Remove the parts, and the staged inputs too unless a run with other settings still needs them."""
        _clear(self.folder)
        if all(path.name.startswith(STAGED) or path == self.folder for path in _own_folders(self.root)):
            clear_work_folder(self.root)

    def remove_if_empty(self) -> None:
        for folder in (self.folder, self.root):
            with suppress(OSError):
                folder.rmdir()

    def _identity(self, part: int) -> dict[str, Any]:
        return {"format": FORMAT, "format_version": FORMAT_VERSION, "key": self.key, "part": part}


def clear_work_folder(root: Path) -> None:
    """Remove the parts and staged inputs of every run, and the folder itself if it holds nothing else."""
    for folder in _own_folders(root):
        _clear(folder)
    with suppress(OSError):
        root.rmdir()


def _own_folders(root: Path) -> list[Path]:
    try:
        return [path for path in root.iterdir() if OWN_FOLDER.fullmatch(path.name) and not path.is_symlink()]
    except OSError:
        return []


def _clear(folder: Path) -> None:
    # Other tasks may be clearing it too.
    with suppress(OSError):
        for path in folder.iterdir():
            if OWN_FILE.fullmatch(path.name) and not path.is_symlink():
                with suppress(OSError):
                    path.unlink()
        folder.rmdir()


def _result(stored: Any, number: int, ran_out: bool, checks: list[Any] | None) -> Result:
    """Rebuild one result of a part. Version 0.2 saved no `checks`."""
    history = [(Step(*row[:-1]), row[-1]) for row in stored[f"log-{number}"].tolist()]
    phase, edges, residual = (stored.get(f"{name}-{number}") for name in ("phase", "edges", "residual"))
    fit, rows = (None, []) if checks is None else checks[number]
    findings = tuple(Finding(*row) for row in rows)
    image = stored[f"image-{number}"]
    return Result(image, history, phase, edges, ran_out, fit, residual, findings, checks is not None)
