"""The convergence log: CSV with a row for each iteration."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrrecon.solvers.criterion import Step

# A log is recognised by these columns. A version of mrrecon may add others after them.
FIRST_COLUMNS = b"volume,slice,iteration,cost,data,penalty,change,beta,seconds"
HEADER = FIRST_COLUMNS + b",ran_out\n"


def log_rows(volume: int, index: int, history: Sequence[tuple[Step, float]], ran_out: bool) -> bytes:
    """Write the CSV rows for the solve of slice `index` of a volume, with iterations counted from 1.

    `history` has each iteration's state, with the seconds that the solve had taken by then. In a row, cost =
    data + penalty is the criterion J(x), data is ‖Ax − y‖², change is ‖x − x_before‖ / ‖x‖, and beta is the
    continuation's β. The last row has `ran_out` 1 if the iterations ran out before convergence.
    """
    return "".join(
        f"{volume},{index},{iteration},{step.cost:.10g},{step.data:.10g},{step.penalty:.10g},"
        f"{step.change:.6g},{step.beta:.10g},{seconds:.6f},{ran_out and iteration == len(history):d}\n"
        for iteration, (step, seconds) in enumerate(history, start=1)
    ).encode()


def log_columns(lines: Iterable[str]) -> dict[str, NDArray[np.float64]]:
    """Parse the lines of a log, beginning with its header, into an array for each column, by name."""
    lines = iter(lines)
    names = next(lines).strip().split(",")
    # Zero filling leaves no rows, which NumPy warns of.
    with warnings.catch_warnings(action="ignore"):
        rows = np.loadtxt(lines, delimiter=",").reshape(-1, len(names))
    return dict(zip(names, rows.T, strict=True))


def is_log(path: Path) -> bool:
    """Tell whether a file begins as a convergence log does."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(FIRST_COLUMNS)) == FIRST_COLUMNS
    except OSError:
        return False
