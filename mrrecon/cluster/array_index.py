"""A task's share of the work, and its index from the scheduler."""

import os
import re
from dataclasses import dataclass

from mrrecon.errors import ConfigError

# Slurm, SGE, PBS Pro, Torque and LSF. Their ranges and counts change on resubmission, and are never used.
INDICES = ("SLURM_ARRAY_TASK_ID", "SGE_TASK_ID", "PBS_ARRAY_INDEX", "PBS_ARRAYID", "LSB_JOBINDEX")
# What two of them hold in a job that is no array.
OUTSIDE_ARRAYS = {"SGE_TASK_ID": "undefined", "LSB_JOBINDEX": "0"}


@dataclass(frozen=True)
class Shard:
    # From 0.
    index: int
    count: int

    def __str__(self) -> str:
        return f"{self.index}/{self.count}"

    def share(self, total: int) -> range:
        """Neighbours stay together, as they do in the file."""
        return range(-(-self.index * total // self.count), -(-(self.index + 1) * total // self.count))


def parse_shard(text: str) -> Shard:
    match = re.fullmatch(r"(auto|[0-9]{1,9})/([0-9]{1,9})", text.strip().lower())
    if match is None or not int(match[2]):
        raise ConfigError(
            f"--shard {text} names no share. Write I/N, such as 3/8, or auto/8 in an array job."
        )
    origin, index = _array_index() if match[1] == "auto" else ("the index", int(match[1]))
    count = int(match[2])
    if index > count:
        raise ConfigError(
            f"--shard {text}: {origin} is {index}, beyond the {count} shards.\n"
            f"Number the tasks from 0 to {count - 1}, or from 1 to {count}."
        )
    return Shard(index % count, count)


def _array_index() -> tuple[str, int]:
    values = {name: os.environ.get(name, "").strip() for name in INDICES}
    found = {name: text for name, text in values.items() if text not in ("", OUTSIDE_ARRAYS.get(name))}
    if not found:
        raise ConfigError(
            f"--shard auto needs an array job, and there is no index in {', '.join(INDICES)}.\n"
            "Submit the job as an array, or give the index, as in --shard 3/8."
        )
    (name, text), *_ = found.items()
    if set(found.values()) != {text} or not re.fullmatch(r"[0-9]{1,9}", text):
        listed = " and ".join(f"{name}={text}" for name, text in found.items())
        raise ConfigError(
            f"--shard auto finds no single index in {listed}.\nGive it, as in --shard ${name}/8."
        )
    return name, int(text)
