"""Give each input of a batch an output name of its own."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from mrrecon.storage.scan_folders import is_samples_file, scan_folder


def output_names(
    scans: Sequence[Path], folder: Path, phase: bool, edges: bool, count_stacks: Callable[[int], int]
) -> list[Path]:
    """Name each scan's image STEM.nii.gz, but so that no two scans write one file.

    The STEM of a Bruker scan is the name of its folder, which is usually the scan's number.
    If names clash, the scans' folders are mirrored. Those that still clash keep their suffix, and the last
    resort is a number. The names depend only on the whole batch, so all its shards agree on them.
    `count_stacks` opens the scan of a given index, which only a name like t1_stack-2 beside t1 calls for.
    """
    endings = ["", *["_phase"][:phase], *["_edges"][:edges]]
    stacks_of = cache(count_stacks)
    names = [Path(scan_folder(path).name if is_samples_file(path) else path.stem) for path in scans]
    scans = [scan_folder(path) if is_samples_file(path) else path for path in scans]
    if len({_folded(name) for name in names}) < len(names):
        names = [parent / name for parent, name in zip(_mirrored(scans), names, strict=True)]
    clashing = {index for pair in _clashes(names, endings, stacks_of) for index in pair}
    names = [name.with_name(scans[n].name) if n in clashing else name for n, name in enumerate(names)]
    plain, numbers = list(names), [1] * len(names)
    while clashes := _clashes(names, endings, stacks_of):
        # Which of two gives way must not depend on the order in which they were listed.
        for index in {max(pair, key=lambda n: (numbers[n], str(scans[n]))) for pair in clashes}:
            numbers[index] += 1
            names[index] = Path(f"{plain[index]}-{numbers[index]}")
    return [folder / f"{name}.nii.gz" for name in names]


def _clashes(
    names: Sequence[Path], endings: Sequence[str], stacks_of: Callable[[int], int]
) -> list[tuple[int, int]]:
    """List the index pairs of scans of which one has the name of the other's image, phase, edges or stack.

    `endings` are those that a run adds to a name, such as "_phase". `stacks_of` counts the stacks of a scan.
    """
    owners: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        owners.setdefault(_folded(name), []).append(index)
    pairs = []
    for text, indices in owners.items():
        others = []
        for stem in (text.removesuffix(ending) for ending in endings if text.endswith(ending)):
            others += owners.get(stem, [])
            if stack := re.fullmatch(r"(?s)(.+)_stack-([2-9]|[1-9][0-9]{1,5})", stem):
                others += [index for index in owners.get(stack[1], []) if stacks_of(index) >= int(stack[2])]
        pairs += [(index, other) for index in indices for other in others if other != index]
    return pairs


def _folded(name: Path) -> str:
    """Normalise a name for comparison. Some file systems ignore the case, and how an accent is encoded."""
    return unicodedata.normalize("NFC", str(name)).casefold()


def _mirrored(scans: Sequence[Path]) -> list[Path]:
    """Give each scan's folder, relative to the deepest folder that holds them all."""
    parents = [Path(os.path.normpath(path.absolute())).parent for path in scans]
    try:
        common = os.path.commonpath(parents)
    except ValueError:  # They are on several of Windows's drives.
        return [Path(re.sub(r"\W", "", parent.drive), *parent.parts[1:]) for parent in parents]
    return [parent.relative_to(common) for parent in parents]
