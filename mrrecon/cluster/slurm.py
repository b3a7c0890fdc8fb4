"""Write and submit Slurm job scripts."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, groupby
from pathlib import Path

from mrrecon.errors import ConfigError, InputError
from mrrecon.writers.ownership import is_own, sealed, write_whole

# The most bytes of arguments that a script puts on a command line. Linux allows a command and its
# environment 2 MiB as a rule, and 128 KiB at the least.
LONGEST_COMMAND = 100_000


@dataclass(frozen=True)
class Script:
    """A bash script for sbatch that runs `mrrecon recon`, with this Python and in this working folder."""

    # A sentence that goes into the script as a comment.
    purpose: str
    # Options for sbatch, each for an #SBATCH line. None holds a file's path, as such a line cannot quote
    # every name.
    directives: Sequence[str]
    # The words of the user's own options for sbatch, which come last and so prevail.
    extra: Sequence[str]
    # The arguments of `mrrecon recon`, as they are to be grouped on lines.
    arguments: Sequence[Sequence[str]]

    @property
    def piped_arguments(self) -> str | None:
        """Give the arguments as JSON for `mrrecon.cli.piped`, or None if they fit on a command line."""
        words = ["recon", *(word for line in self.arguments for word in line)]
        # The system also counts 9 bytes for each word: its pointer and its closing zero.
        is_long = sum(len(os.fsencode(word)) + 9 for word in words) > LONGEST_COMMAND
        return json.dumps(words, indent=0) + "\n" if is_long else None

    def text(self, arguments_file: Path | None = None) -> bytes:
        """Compose the script.

        Arguments that are too long for a command line reach the command on its standard input: from
        `arguments_file` if one is given, and otherwise from the script itself.
        """
        extra = [" ".join(f'"{word}"' if re.search(r"[\s#']", word) else word for word in self.extra)]
        if (piped := self.piped_arguments) is None:
            lines = [(sys.executable, "-P", "-m", "mrrecon", "recon"), *self.arguments]
            command = " \\\n    ".join(" ".join(map(quoted, line)) for line in lines)
        else:
            source = f"< {quoted(str(arguments_file))}" if arguments_file else f"<<'END'\n{piped}END"
            command = f"{quoted(sys.executable)} -P -m mrrecon.cli.piped {source}"
        script = [
            "#!/bin/bash",
            *(f"#SBATCH {directive}" for directive in (*self.directives, *extra) if directive),
            "",
            f"# {self.purpose} Running it again is safe.",
            f"cd {quoted(str(Path.cwd()))} || exit 1",
            f"exec {command}",
            "",
        ]
        return os.fsencode("\n".join(script))

    def save(self, beside: Path, ending: str) -> Path:
        """Write the script, and return its path: `beside` with `ending` added, such as image.nii.gz.sbatch.

        If someone else's file has that name, -2, -3 and so on go before the ending. Arguments that are too
        long for a command line are saved in a file of their own.
        """
        arguments_file = None
        if (piped := self.piped_arguments) is not None:
            # Slurm takes no script above 4 MB. The file is named by its contents, since the tasks of an
            # earlier submission may still be waiting to read theirs.
            name = f"{beside.name}.{hashlib.sha256(piped.encode()).hexdigest()[:12]}.arguments"
            write_whole(arguments_file := beside.with_name(name), piped.encode(), overwrite=False)
        paths = (beside.with_name(f"{beside.name}{f'-{n}' * (n > 1)}{ending}") for n in count(1))
        path = next(path for path in paths if not os.path.lexists(path) or is_own(path))
        write_whole(path, sealed(self.text(arguments_file), ".sbatch"), overwrite=False)
        return path


def sbatch_words(texts: Sequence[str]) -> list[str]:
    """Split the values of --sbatch into words, as a shell would.

    Raise for a word that an #SBATCH line cannot hold, and for --array, which mrrecon sets itself.
    """
    try:
        words = [word for text in texts for word in shlex.split(text)]
    except ValueError as error:
        raise ConfigError(f"--sbatch cannot be split into options: {error}. Check its quotes.") from error
    if wrong := next((word for word in words if not word.isprintable() or re.search(r'["\\]', word)), None):
        raise ConfigError(f"--sbatch has {wrong!r}. Leave out line breaks, backslashes and double quotes.")
    if any(re.match(r"--array|-a", word) for word in words):
        raise ConfigError("--sbatch may not set the array. Give --tasks, and --at-once to limit it.")
    return words


def cores_in(words: Sequence[str]) -> int | None:
    """Find the cores for each task among sbatch's options: the last -c or --cpus-per-task, or else None.

    sbatch also takes a long option cut short, such as --cpus-per-t.
    """
    counts = re.findall(r"(?m)^(?:-c\n?|--cpus-per-t(?:a|as|ask)?[=\n])([0-9]{1,6})$", "\n".join(words))
    return int(counts[-1]) or None if counts else None


def asks_for_memory(words: Sequence[str]) -> bool:
    """Tell whether sbatch's options have --mem, --mem-per-cpu or --mem-per-gpu. --mem-bind does not count."""
    return any(re.match(r"--mem(=|$|-per-)", word) for word in words)


def largest_array() -> int | None:
    """Ask Slurm how many tasks an array may have, if they count from 0. None means that it does not say."""
    program = shutil.which("sbatch")
    if program is None:
        return None
    try:
        command = [str(Path(program).with_name("scontrol")), "show", "config"]
        config = subprocess.run(command, capture_output=True, timeout=20, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    limits = re.findall(rb"(?:MaxArraySize *= *|max_array_tasks=)([0-9]+)", config)
    return min(map(int, limits), default=None)


def quoted(word: str) -> str:
    """Quote a word for bash, on one line. Unprintable characters are escaped byte by byte, within $'…'."""
    if word.isprintable():
        return shlex.quote(word)
    plain = set(range(32, 127)) - set(b"'\\")
    return (
        "$'" + "".join(chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
    )


def array_ranges(numbers: Sequence[int]) -> str:
    """Write ascending numbers as sbatch's --array takes them, such as "0-3,7"."""
    # Consecutive numbers all differ from their index by the same amount.
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def require_sbatch() -> None:
    """Raise unless Slurm's sbatch is on the PATH."""
    if shutil.which("sbatch") is None:
        raise InputError("sbatch is not on the PATH. Run this on a Slurm login node, or add --dry-run.")


def sbatch(script: Path, after: str | None = None) -> str:
    """Submit a script, and return the job's id.

    If `after` is another job's id, this job starts once that one has succeeded, and is cancelled if it fails.
    """
    waiting = [f"--dependency=afterok:{after}", "--kill-on-invalid-dep=yes"] if after else []
    command = ["sbatch", "--parsable", *waiting, str(script.absolute())]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    job = re.search(r"(?m)(?:^|job )([0-9]+)", result.stdout)
    if result.returncode or job is None:
        state = f"job {job[1]} failed" if job else f"sbatch did not take {script}"
        is_too_large = "array specification" in result.stderr
        remedy = "Give no more --tasks than Slurm's MaxArraySize" if is_too_large else "Mend the cause"
        raise InputError(f"{state}: {result.stderr.strip() or 'see its log'}\n{remedy}, and submit again.")
    return job[1]
