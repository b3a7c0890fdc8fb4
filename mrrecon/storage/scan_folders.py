"""Scans that are folders, as Bruker's ParaVision writes them: their files, and the name to show for one.

A study is a folder with a numbered folder for each scan. That holds the samples, and their description in the
text files `acqp` and `method`. Within mrrecon, such a scan goes by the path of its samples.
"""

import os
import re
from pathlib import Path

# The file of samples up to ParaVision 7, and in ParaVision 360. If a folder has both, the first is read.
SAMPLE_FILES = ("fid", "rawdata.job0")
HEADER_FILES = ("acqp", "method")
# Only radial and spiral scans have this file.
TRAJECTORY_FILE = "traj"


def is_scan_folder(folder: Path) -> bool:
    """Tell whether a folder is that of a Bruker scan. It may be incomplete, so two of its parts will do."""
    return sum(os.path.lexists(folder / name) for name in (*SAMPLE_FILES, *HEADER_FILES, "pdata")) >= 2


def is_samples_file(path: Path) -> bool:
    """Tell whether a path names the samples in the folder of a Bruker scan."""
    return path.name in SAMPLE_FILES and is_scan_folder(path.parent)


def samples_file(path: Path) -> Path:
    """Give the samples of a Bruker scan that is named by its folder, even if they are missing.

    Any other path is returned as it is.
    """
    if not is_scan_folder(path):
        return path
    return next(filter(os.path.lexists, (path / name for name in SAMPLE_FILES)), path / SAMPLE_FILES[0])


def files_beside(path: Path) -> dict[str, Path]:
    """List by name the files that describe the samples of a Bruker scan. Any other scan has none."""
    beside = (path.with_name(name) for name in (*HEADER_FILES, TRAJECTORY_FILE) if is_samples_file(path))
    return {file.name: file for file in beside if file.is_file()}


def scan_folder(path: Path) -> Path:
    """Give the absolute folder of a Bruker scan's samples, which has a name even for the path `fid`."""
    return Path(os.path.normpath(path.absolute())).parent


def shown_name(path: Path) -> str:
    """Name an input for a sidecar, without its folders, which often bear a subject's name.

    The samples of all Bruker scans have one name, so the scan's number stays with it, as in "7/fid". A folder
    with any other name is left out, and so is a number that is long enough to be a date.
    """
    number = scan_folder(path).name if is_samples_file(path) else ""
    return f"{number}/{path.name}" if re.fullmatch("[0-9]{1,5}", number) else path.name
