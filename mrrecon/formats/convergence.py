"""The convergence log: CSV with a row for each iteration."""

from collections.abc import Iterable
from pathlib import Path

from mrrecon.solvers.criterion import Step

HEADER = b"volume,slice,iteration,cost,data,penalty,change,beta,seconds\n"


def log_rows(volume: int, index: int, history: Iterable[tuple[Step, float]]) -> bytes:
    return "".join(
        f"{volume},{index},{iteration},{step.cost:.10g},{step.data:.10g},{step.penalty:.10g},"
        f"{step.change:.6g},{step.beta:.10g},{seconds:.6f}\n"
        for iteration, (step, seconds) in enumerate(history, start=1)
    ).encode()


def is_log(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(HEADER)).startswith(HEADER.rstrip())
    except OSError:
        return False
