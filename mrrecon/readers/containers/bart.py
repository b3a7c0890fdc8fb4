"""Read BART's arrays, of which NAME.hdr has the shape as text, and NAME.cfl column-major complex64."""

from pathlib import Path

import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.containers.lazy_arrays import Lazy
from mrrecon.storage.limits import LARGEST_HEADER, require_at_most, require_file_holds
from mrrecon.storage.text import decode

# The line of a header after which the length of each axis is listed.
DIMENSIONS = "# Dimensions"
# BART itself uses 16 axes, and NumPy 1 allows 32.
MOST_AXES = 32


def bart_pair(path: Path) -> tuple[Path, Path] | None:
    """Return the (.cfl, .hdr) files of the BART array that a path names, or None unless both exist.

    The path may be either file, or their common stem as BART takes it, if no file has that very name.
    """
    stem = path.with_suffix("") if path.suffix in (".cfl", ".hdr") else path
    data, header = Path(f"{stem}.cfl"), Path(f"{stem}.hdr")
    return (
        (data, header)
        if header.is_file() and data.is_file() and (stem != path or not path.exists())
        else None
    )


def read_cfl(data: Path, header: Path) -> dict[str, Lazy]:
    """Map a BART array from its .cfl and .hdr files, after checking that their sizes agree."""
    require_at_most(header.stat().st_size, LARGEST_HEADER, "bytes", header)
    lines = [line.strip() for line in decode(header.read_bytes()).splitlines() if line.strip()]
    start = lines.index(DIMENSIONS) if DIMENSIONS in lines else 0
    sizes = next((line for line in lines[start:] if not line.startswith("#")), "").split()
    if not 0 < len(sizes) <= MOST_AXES or not all(size.isdecimal() and int(size) for size in sizes):
        raise InputError(f"{header} has no line of sizes after `{DIMENSIONS}`. Export it again.")
    shape, held = tuple(map(int, sizes)), data.stat().st_size
    require_file_holds(shape, 8, held, data)
    if held != 8 * np.prod(shape):
        raise InputError(
            f"{data} has {held} bytes, but the sizes in {header.name} make {8 * np.prod(shape)}.\n"
            "Export the two files again."
        )
    return {"": np.memmap(data, "<c8", "r", shape=shape, order="F")}


def missing_half_error(path: Path, start: bytes) -> InputError | None:
    """Make the error for a .cfl or .hdr file that has no partner. Returns None for any other kind of file.

    It is for a path in which `bart_pair` has found no pair. `start` has the file's first bytes.
    """
    if path.suffix != ".cfl" and not start.startswith(DIMENSIONS.encode()):
        return None
    other = path.with_suffix(".hdr" if path.suffix == ".cfl" else ".cfl")
    return InputError(f"{path} is half of a BART array, and {other} does not exist. Keep the two together.")
