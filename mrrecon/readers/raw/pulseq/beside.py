"""Find the .seq file beside a scan, and notice where one is needed. This loads none of the other modules."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.containers.archive import open_archive
from mrrecon.readers.raw.ismrmrd.hdf5 import measurement_names
from mrrecon.readers.readouts.table import Flag, Readouts
from mrrecon.storage.reading import reading

SUFFIX = ".seq"


def sequence_beside(scan: Path) -> Path | None:
    """Give STEM.seq if it lies beside a file of raw data. A file of arrays has no use for one."""
    sequence = scan.parent / f"{scan.stem}{SUFFIX}"
    try:
        with reading(scan), ExitStack() as files:
            if sequence == scan or not sequence.is_file() or not scan.is_file():
                return None
            archive = open_archive(scan, files)
            return sequence if archive is None or measurement_names(archive.datasets) else None
    except InputError:
        # The fault is reported when the scan is opened.
        return None


def require_labels(readouts: Readouts) -> None:
    """Refuse a Pulseq scan that has come without its sequence, unless its lines are labelled.

    Without labels, the Siemens interpreter counts every readout as the next line, and records no centre.
    """
    if not readouts.protocol.from_pulseq:
        return
    rows = np.flatnonzero(~readouts.flagged(Flag.NOISE))
    lines = readouts.column("line", rows)
    counts_readouts = (np.diff(lines) % (1 << 16) == 1).all() and not readouts.table.scanner_centres[
        rows
    ].any()
    if len(rows) and (counts_readouts or not np.ptp(lines)):
        raise InputError(
            f"{readouts.path} is a Pulseq scan without labels, so only its sequence knows where the readouts "
            f"lie in k-space.\nPut the .seq file beside it as {readouts.path.stem}.seq, or name it with "
            "--sequence."
        )
