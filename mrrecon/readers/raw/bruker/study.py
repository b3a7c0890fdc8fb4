"""Tell which folders of a ParaVision study are scans that a user would want an image of."""

import os
import re
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.storage.reading import reading
from mrrecon.storage.scan_folders import SAMPLE_FILES, is_samples_file, is_scan_folder, samples_file

# The folders in which a study keeps its adjustments. Some of them look like scans.
ADJUSTMENT_FOLDERS = ("AdjProtocols", "AdjResult")
# The name of the sequence is the first parameter of `method`, within this many bytes.
OPENING_BYTES = 4096


def is_wanted(folder: Path) -> bool:
    """Tell whether a scan's folder belongs in a batch. Adjustments, and scans that were never run, do not.

    One that has the scanner's image but no samples does, so that the user hears of their absence.
    """
    if any(part in ADJUSTMENT_FOLDERS for part in folder.parts[-4:]):
        return False
    if not (samples_file(folder).exists() or (folder / "pdata/1/2dseq").exists()):
        return False
    if not (folder / "method").is_file():
        return True
    try:
        with reading(folder), (folder / "method").open("rb") as file:
            return re.search(rb"\$Method=<?(\w+:)?Adj", file.read(OPENING_BYTES)) is None
    except InputError:
        return True


def require_one_scan(path: Path) -> None:
    """Refuse a whole study where one scan is expected, and a scan without samples. Any other path passes."""
    if is_samples_file(path) and not any(os.path.lexists(path.with_name(name)) for name in SAMPLE_FILES):
        raise InputError(
            f"the Bruker scan {path.parent} has no samples: it lacks `{'` or `'.join(SAMPLE_FILES)}`.\n"
            "Export the scan with its raw data, which the scanner must be set to keep."
        )
    with reading(path):
        first = next(filter(is_scan_folder, sorted(path.iterdir())), None) if path.is_dir() else None
    if first:
        raise InputError(
            f"{path} is a ParaVision study.\nName one scan, such as {first}, or give recon -o FOLDER/."
        )
