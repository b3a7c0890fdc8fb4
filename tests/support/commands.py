"""Run the command line, and read what it wrote."""

import csv
import json
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

import nibabel
import numpy as np
from click.testing import CliRunner

from mrrecon.cli import main

PROJECT = Path(__file__).parents[2]
AS_PROCESS = (sys.executable, "-m", "mrrecon")


@dataclass
class Output:
    """An image that a command wrote, with its sidecar, its log and what the command printed."""

    image: np.ndarray
    affine: np.ndarray
    header: nibabel.Nifti1Header
    sidecar: dict
    log: list[dict]
    messages: str
    name: str

    def beside(self, kind):
        """Load the "phase" or "edges" image that was written beside this one."""
        return nibabel.load(self.name.replace(".nii", f"_{kind}.nii"), mmap=False)

    def column(self, name):
        """Give a column of the convergence log, as numbers."""
        return np.array([float(row[name]) for row in self.log])


def mrrecon(line):
    """Run a command line, without the program's name, in this process, and return click's result."""
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def read_output(name, messages=""):
    """Read the image of this name, with its sidecar and its convergence log."""
    nifti, stem = nibabel.load(name, mmap=False), name.partition(".nii")[0]
    sidecar = json.loads(Path(f"{stem}.json").read_text())
    log = list(csv.DictReader(Path(f"{stem}.convergence.csv").read_text().splitlines()))
    return Output(nifti.get_fdata(), nifti.affine, nifti.header, sidecar, log, messages, name)


def recon(options="", scan="scan.h5", command="recon"):
    """Run a reconstruction that must succeed, to a name that is still free, and read its output."""
    name = f"image-{len(list(Path().glob('image-*')))}.nii"
    result = mrrecon(f"{command} {shlex.quote(str(scan))} -o {name} {options} --debug")
    assert result.exit_code == 0, result.output
    return read_output(name, result.output)


def succeed(line):
    """Run a command line that must succeed, and return its standard output."""
    result = mrrecon(line)
    assert result.exit_code == 0, result.output
    return result.stdout


def info(options="", scan="scan.h5"):
    """Run `mrrecon info --json`, which must succeed, and return its record."""
    result = mrrecon(f"info {shlex.quote(str(scan))} --json {options} --debug")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def restore(options="", image="image.nii"):
    """Run a restoration that must succeed, and read its output."""
    return recon(options, image, "restore")


def folder_contents():
    """Read every file under the working folder, as bytes by path."""
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(options="", scan="scan.h5", status=1, output="refused.nii", command="recon"):
    """Run a command that must fail with `status`, and return its error message.

    The message must be short and no internal error. Every file must be left as it was, apart from finished
    slices that the message says are kept.
    """
    before = folder_contents()
    result = mrrecon(f"{command} {scan} -o {output} {options}")
    assert result.exit_code == status, result.output
    after = folder_contents()
    if "are kept for the next run" in result.stderr:
        after = {path: contents for path, contents in after.items() if ".work/" not in str(path)}
        before = {path: contents for path, contents in before.items() if ".work/" not in str(path)}
    assert after == before
    message = result.stderr[result.stderr.index("Error: ") :]
    assert not message.startswith("Error: unexpected")
    assert len(message.splitlines()) <= 4
    return message
