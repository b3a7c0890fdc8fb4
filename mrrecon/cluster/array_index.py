"""Find which shard a task is: from the option --shard, and from the index that its scheduler gives it."""

import os
import re

from mrrecon.errors import ConfigError
from mrrecon.jobs.shards import Shard

# The environment variables that hold a task's index under Slurm, SGE, PBS Pro, Torque and LSF. Those for the
# range and the number of tasks change when only some are submitted again, so they are never used.
INDICES = ("SLURM_ARRAY_TASK_ID", "SGE_TASK_ID", "PBS_ARRAY_INDEX", "PBS_ARRAYID", "LSB_JOBINDEX")
# What two of them hold in a job that is no array.
OUTSIDE_ARRAYS = {"SGE_TASK_ID": "undefined", "LSB_JOBINDEX": "0"}


def parse_shard(text: str) -> Shard:
    """Read --shard I/N, where I may be "auto" for the scheduler's index.

    Share N is share 0, so that the tasks may be numbered from 0 or from 1.
    """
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
    """Read this task's index in its array job, and return the environment variable's name with it."""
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
