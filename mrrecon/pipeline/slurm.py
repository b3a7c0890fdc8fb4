"""Write and submit Slurm job scripts."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from mrrecon.errors import ConfigError, InputError


@dataclass(frozen=True)
class Script:
    purpose: str
    # For sbatch. No file name stands among them, as a directive cannot quote every name.
    directives: Sequence[str]
    # The user's own, which come last and so prevail.
    extra: Sequence[str]
    # The arguments of `mrrecon recon`, as they are to be grouped on lines.
    arguments: Sequence[Sequence[str]]

    @property
    def text(self) -> str:
        extra = [" ".join(f'"{word}"' if re.search(r"[\s#']", word) else word for word in self.extra)]
        command = [(sys.executable, "-P", "-m", "mrrecon", "recon"), *self.arguments]
        return "\n".join(
            [
                "#!/bin/bash",
                *(f"#SBATCH {directive}" for directive in (*self.directives, *extra) if directive),
                "",
                f"# {self.purpose} Running it again is safe.",
                f"cd {quoted(str(Path.cwd()))} || exit 1",
                "exec " + " \\\n    ".join(" ".join(map(quoted, line)) for line in command),
                "",
            ]
        )


def sbatch_words(texts: Sequence[str]) -> list[str]:
    try:
        words = [word for text in texts for word in shlex.split(text)]
    except ValueError as error:
        raise ConfigError(f"--sbatch cannot be split into options: {error}. Check its quotes.") from error
    if wrong := next((word for word in words if not word.isprintable() or re.search(r'["\\]', word)), None):
        raise ConfigError(f"--sbatch has {wrong!r}. Leave out line breaks, backslashes and double quotes.")
    if any(re.match(r"--array|-a", word) for word in words):
        raise ConfigError("--sbatch may not set the array. Give --tasks, and --at-once to limit it.")
    return words


def quoted(word: str) -> str:
    """For bash, on one line, whatever the word holds."""
    if word.isprintable():
        return shlex.quote(word)
    plain = set(range(32, 127)) - set(b"'\\")
    return (
        "$'" + "".join(chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
    )


def ranges(numbers: Sequence[int]) -> str:
    """Ascending numbers as 0-3,7."""
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH. Run this on a Slurm login node, or add --dry-run.")


def sbatch(script: Path, after: str | None = None) -> str:
    """The job's id."""
    waiting = [f"--dependency=afterok:{after}", "--kill-on-invalid-dep=yes"] if after else []
    command = ["sbatch", "--parsable", *waiting, str(script.absolute())]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    job = re.search(r"(?m)(?:^|job )([0-9]+)", result.stdout)
    if result.returncode or job is None:
        state = f"job {job[1]} failed" if job else f"sbatch did not take {script}"
        raise InputError(
            f"{state}: {result.stderr.strip() or 'see its log'}\nMend the cause, and submit again."
        )
    return job[1]
