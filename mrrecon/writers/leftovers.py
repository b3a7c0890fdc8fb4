"""Remove the phase, edges and further stacks of an output that is being replaced by one without them.

These are not names that the run writes, so `--overwrite` does not make them mrrecon's. Only a checksum does.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from glob import escape
from pathlib import Path

from mrrecon.writers.manifest import Manifest
from mrrecon.writers.names import Outputs
from mrrecon.writers.nifti import read_description
from mrrecon.writers.ownership import remove
from mrrecon.writers.recipe import Recipe


@dataclass(frozen=True)
class Leftovers:
    """The files of a replaced output that the new one has no counterpart for."""

    # The description in the NIfTI headers of the replaced output.
    description: str
    # The new output's recipe, whose inputs are never removed.
    recipe: Recipe
    # Nothing is removed without --overwrite.
    overwrite: bool

    def remove_companions(self, old: Manifest, written: Collection[Path]) -> list[Path]:
        """Remove the phase and edges that the manifest `old` belongs to, and list those that must stay.

        The names that the new run has `written` are not touched.
        """
        outputs, staying = old.outputs, []
        for image, *others in ((outputs.phase.image, outputs.phase.sidecar), (outputs.edges,)):
            if image not in written and read_description(image) == self.description:
                staying += self._remove_image(old, image, others)
        return staying

    def remove_stacks(self, outputs: Outputs, stacks: int) -> list[Path]:
        """Remove the outputs NAME_stack-N with N above `stacks`, and list the files that must stay."""
        staying: list[Path] = []
        for image in sorted(outputs.folder.glob(f"{escape(outputs.stem)}_stack-*{outputs.suffix}")):
            match = re.fullmatch(f"_stack-([1-9][0-9]*){re.escape(outputs.suffix)}", outputs.ending(image))
            if match is None or int(match[1]) <= stacks or read_description(image) != self.description:
                continue
            old = Manifest.read(Outputs.of(image))
            if old.stack == int(match[1]):
                staying += self.remove_companions(old, ())
                staying += self._remove_image(old, image, [old.outputs.log, old.outputs.sidecar])
            else:
                staying.append(image)
        return staying

    def _remove_image(self, old: Manifest, image: Path, others: list[Path]) -> list[Path]:
        """Remove an image and the `others` that describe it, each only if it has the checksum in `old`.

        Returns the files that must stay. An image that stays keeps the others too, and is listed alone.
        """

        def removed(path: Path) -> bool:
            return not self.recipe.role_of(path) and remove(path, False, old.recorded(path))

        if not self.overwrite or not removed(image):
            return [image]
        return [path for path in others if not removed(path)]
