"""Remove the phase, edges and further stacks of an output that is being replaced by one without them.

These are not names that the run writes, so `--overwrite` does not make them mrrecon's. Only a checksum does.
"""

import re
from collections.abc import Collection
from glob import escape
from pathlib import Path

from mrrecon.request import Request
from mrrecon.writers.manifest import Manifest
from mrrecon.writers.names import Outputs
from mrrecon.writers.nifti import read_description
from mrrecon.writers.ownership import remove


def remove_companions(
    old: Manifest, replaced: str, request: Request, written: Collection[Path]
) -> list[Path]:
    """Remove the phase and edges that bear the description `replaced`, and list those that must stay."""
    outputs, left = old.outputs, []
    for image, *others in ((outputs.phase.image, outputs.phase.sidecar), (outputs.edges,)):
        if image not in written and read_description(image) == replaced:
            left += _remove_image(old, image, others, request)
    return left


def remove_stacks(outputs: Outputs, replaced: str, request: Request, stacks: int) -> list[Path]:
    """Remove the stacks beyond `stacks` that bear the description `replaced`, and list those that stay."""
    left: list[Path] = []
    for image in sorted(outputs.folder.glob(f"{escape(outputs.stem)}_stack-*{outputs.suffix}")):
        match = re.fullmatch(f"_stack-([1-9][0-9]*){re.escape(outputs.suffix)}", outputs.ending(image))
        if match is None or int(match[1]) <= stacks or read_description(image) != replaced:
            continue
        old = Manifest.read(Outputs.of(image))
        if old.stack == int(match[1]):
            left += remove_companions(old, replaced, request, ())
            left += _remove_image(old, image, [old.outputs.log, old.outputs.sidecar], request)
        else:
            left.append(image)
    return left


def _remove_image(old: Manifest, image: Path, others: list[Path], request: Request) -> list[Path]:
    """Remove an image and the files that describe it. An image that must stay keeps those too."""
    if not request.overwrite or request.role_of(image) or not remove(image, False, old.recorded(image)):
        return [image]
    return [path for path in others if request.role_of(path) or not remove(path, False, old.recorded(path))]
