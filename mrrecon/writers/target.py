"""Compare the files that a run is to write with those that are there, and put the new ones in place."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from mrrecon.errors import ConfigError, InputError
from mrrecon.results import Extras
from mrrecon.storage.reading import digest
from mrrecon.version import __version__
from mrrecon.writers.leftovers import Leftovers
from mrrecon.writers.log import is_log
from mrrecon.writers.manifest import Manifest
from mrrecon.writers.names import Outputs
from mrrecon.writers.nifti import SUFFIXES, read_description
from mrrecon.writers.ownership import (
    checksum,
    draft_checksum,
    foreign_file_error,
    is_copy,
    is_own,
    put_in_place,
    remove,
)
from mrrecon.writers.recipe import Recipe
from mrrecon.writers.sidecar import BARE_PHASE_SIDECAR, is_sidecar

SLICES_ARE_KEPT = "The finished slices are kept for the next run."


class Found(Enum):
    """What stands under one of a run's names."""

    NOTHING = auto()
    # It comes from the same inputs and settings. If it has been edited since, it is left as it is.
    THIS_RUN = auto()
    # An unchanged log or sidecar of other settings, which may be replaced.
    OUTDATED = auto()
    # It looks like this run's, but no sidecar lists it. Only a comparison with the new file can tell.
    UNLISTED = auto()
    FOREIGN = auto()


@dataclass(frozen=True)
class Spared:
    """The files that a run did not replace or remove, as they may hold someone's work."""

    # Under names that the run would have written.
    kept: Sequence[Path] = ()
    # Beside the new image, from the output that it replaced.
    stale: Sequence[Path] = ()

    def remarks(self) -> list[str]:
        """Word them as lines for the terminal."""
        return [
            f"Note: {path} was left as it is, since it may have been edited. --overwrite replaces it."
            for path in self.kept
        ] + [
            f"Note: {path} was left as it is, and does not belong to the new image. Delete it if you wish."
            for path in self.stale
        ]


class Target:
    """The files of one image that a run is to make, and the fingerprint by which it knows them again."""

    def __init__(
        self,
        outputs: Outputs,
        recipe: Recipe,
        extras: Extras,
        overwrite: bool,
        stack: int = 1,
        stacks: int = 1,
    ) -> None:
        """Note the inputs as they are now. The image is number `stack` of the `stacks` of its scan."""
        self.outputs, self.recipe, self.extras, self._overwrite = outputs, recipe, extras, overwrite
        self._stack, self._stacks = stack, stacks
        self.files = outputs.files(extras.phase, extras.edges)
        self._fingerprint = recipe.fingerprint()
        inputs = [path for files in recipe.files for path in files.values()]
        # The name of this run's own folder within the work folder. It also covers some of the inputs' bytes.
        self.work_key = digest(inputs, self._fingerprint, extras.phase, extras.edges)

    @property
    def description(self) -> str:
        """Name the run for the NIfTI header. Tools copy that, so it does not show who wrote a file."""
        return f"mrrecon {__version__} {self._fingerprint}"

    def is_written(self) -> bool:
        """Tell whether every file is there already, made from the same inputs and settings.

        Raises an `InputError` if they are not, and someone else's file is in the way.
        """
        old = Manifest.read(self.outputs)
        found = self._look_at_all(old)
        finished = set(found.values()) == {Found.THIS_RUN}
        if self._overwrite:
            return finished and self._is_as_written(old)
        if not finished:
            self._require_no_foreign_file(found)
        return finished

    def manifest(self, drafts: Mapping[Path, Path]) -> Manifest:
        """List the checksums of the new files, and of any phase or edges that the same settings have left.

        `drafts` gives, for each file's name, the hidden file that holds its contents so far.
        """
        old = Manifest.read(self.outputs)
        earlier = old.checksums if self._is_this_run(old.description) else {}
        new = {self.outputs.ending(path): draft_checksum(draft) for path, draft in drafts.items()}
        return Manifest(self.outputs, self.description, self._stack, earlier | new)

    def publish(self, drafts: Mapping[Path, Path]) -> Spared:
        """Rename each hidden draft to its file's name, and check again that nobody's file is in the way.

        The sidecar comes first, so that a run that is killed half-way leaves no file without its checksum.
        The image comes last, and so shows that the output is whole.
        """
        if self.recipe.fingerprint() != self._fingerprint:
            raise InputError(
                f"an input of {self.outputs.image} changed during the run. Run the command again."
            )
        old, overwrite, kept = Manifest.read(self.outputs), self._overwrite, []
        found = self._look_at_all(old)
        try:
            if not overwrite:
                self._require_no_foreign_file(found)
                for path in self.files:
                    if found[path] is Found.UNLISTED and not is_copy(path, drafts[path]):
                        raise foreign_file_error(path)
            stale = self._make_way(old, drafts)
            for path in sorted(self.files, key=lambda path: path != self.outputs.sidecar):
                if not put_in_place(drafts[path], path, overwrite, old.recorded(path)):
                    if found[path] is not Found.THIS_RUN:
                        raise foreign_file_error(path)
                    kept.append(path)
        except InputError as error:
            error.add_note(SLICES_ARE_KEPT)
            raise
        return Spared(kept, stale)

    def _make_way(self, old: Manifest, drafts: Mapping[Path, Path]) -> list[Path]:
        """Remove the output of other settings, so that its image never stands beside the new sidecar.

        `old` is the manifest that is there now. Returns those of its files that must stay.
        """
        outputs, overwrite, stale = self.outputs, self._overwrite, self._foreign_twins()
        replaced = old.description or read_description(outputs.image)
        if replaced.startswith("mrrecon ") and not self._is_this_run(replaced):
            leftovers = Leftovers(replaced, self.recipe, overwrite)
            stale += leftovers.remove_companions(old, self.files)
            if self._stack == 1:
                stale += leftovers.remove_stacks(outputs, self._stacks)
        # Another task may be putting the same files in place just now, and those must stay.
        if overwrite and read_description(outputs.image) != self.description:
            remove(outputs.image, overwrite=True)
        if not self._is_this_run(old.description) and not is_copy(outputs.log, drafts[outputs.log]):
            remove(outputs.log, overwrite, old.recorded(outputs.log))
        return stale

    def _look_at_all(self, old: Manifest) -> dict[Path, Found]:
        """Find what stands under each of the run's names, given the manifest `old` that is there now.

        Raises if a name is that of an input or a folder, which --overwrite does not extend to.
        """
        for path in self.files:
            if role := self.recipe.role_of(path):
                raise ConfigError(
                    f"{path} is this run's {role}, and is never overwritten. Give -o another name."
                )
            if path.is_dir():
                raise InputError(f"{path} is a folder. Give -o another name.")
        return {
            path: self._look_at(path, old) if os.path.lexists(path) else Found.NOTHING for path in self.files
        }

    def _look_at(self, path: Path, old: Manifest) -> Found:
        """Judge whose an existing file is: an image by its header, and the others by the manifest `old`."""
        outputs = self.outputs
        if path == outputs.phase.sidecar:
            is_listed = self._is_this_run(old.description) and old.recorded(path) is not None
            has_phase = is_listed or self._look_at(outputs.phase.image, old) is not Found.FOREIGN
            is_bare = path.is_file() and path.stat().st_size < 64 and path.read_bytes() == BARE_PHASE_SIDECAR
            # A whole sidecar here is that of another image, which has the phase's name.
            if is_bare or (has_phase and not is_sidecar(path)):
                return Found.THIS_RUN
            is_unchanged = old.recorded(path) is not None and checksum(path) == old.recorded(path)
            return Found.OUTDATED if is_unchanged else Found.FOREIGN
        if path not in (outputs.sidecar, outputs.log):
            if not self._is_this_run(read_description(path)):
                return Found.FOREIGN
            is_unlisted = path != outputs.image and old.is_intact and old.recorded(path) is None
            return Found.UNLISTED if is_unlisted else Found.THIS_RUN
        # Without a manifest, the image speaks for the log and the sidecar beside it.
        is_this_run = self._is_this_run(old.description or read_description(outputs.image))
        if is_this_run and path.is_file() and (path == outputs.log or is_sidecar(path)):
            return Found.THIS_RUN
        if is_own(path, old.recorded(path)):
            return Found.OUTDATED
        return Found.UNLISTED if path == outputs.log and is_log(path) else Found.FOREIGN

    def _require_no_foreign_file(self, found: Mapping[Path, Found]) -> None:
        """Raise an `InputError` that names the first file in the way which is not this run's to replace."""
        foreign = [path for path in reversed(self.files) if found[path] is Found.FOREIGN]
        for path in (*foreign, *self._foreign_twins()):
            if read_description(path).startswith("mrrecon "):
                raise InputError(
                    f"{path} exists, and was made from other inputs or settings.\n"
                    "Give -o another name, or pass --overwrite."
                )
            raise foreign_file_error(path)

    def _foreign_twins(self) -> list[Path]:
        """List NAME.nii beside NAME.nii.gz, or the reverse, if it is another image. They share a sidecar."""
        outputs = self.outputs
        twins = [outputs.folder / f"{outputs.stem}{end}" for end in SUFFIXES if end != outputs.suffix.lower()]
        return [path for path in twins if path.exists() and not self._is_this_run(read_description(path))]

    def _is_as_written(self, old: Manifest) -> bool:
        """Tell whether this version wrote the output, and no file of it is known to have changed."""
        if read_description(self.outputs.image) != self.description:
            return False
        listed = [path for path in self.files if path != self.outputs.sidecar]
        return not old.description or (
            old.is_intact and all(checksum(path) == old.recorded(path) for path in listed)
        )

    def _is_this_run(self, description: str) -> bool:
        """Tell whether a NIfTI header's description has this run's fingerprint, from any version."""
        return description.endswith(self._fingerprint)
