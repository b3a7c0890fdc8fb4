"""The command line, with a file for each command.

NumPy and everything that needs it are imported inside the commands. That keeps `--help` and shell completion
quick, and lets `main` limit the libraries' threads before they load.
The docstring of a command is its `--help` text.
"""

import atexit
import gc
import os

import click

from mrrecon.cli.compare import compare
from mrrecon.cli.config import config
from mrrecon.cli.info import info
from mrrecon.cli.mask import mask
from mrrecon.cli.recon import recon
from mrrecon.cli.report import report
from mrrecon.cli.restore import restore
from mrrecon.cli.simulate import simulate
from mrrecon.cli.streams import tolerate_any_text
from mrrecon.cli.submit import submit
from mrrecon.version import __version__

# The environment variables that set the number of threads of OpenMP, the BLAS libraries and numba.
THREAD_POOLS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mrrecon")
def main() -> None:
    """Edge-preserving MRI reconstruction, from raw k-space to NIfTI.

    \b
    Example:
      mrrecon recon scan.h5 -o image.nii.gz
    """
    tolerate_any_text()
    # Each core solves a slice, so a library's own threads would only compete with them. The libraries read
    # these variables when they load, so this must come before NumPy is imported.
    os.environ.update(dict.fromkeys(THREAD_POOLS, "1"))
    # The libraries create a million objects that live until exit, and the garbage collector's passes over
    # them cost a sixth of a short run. So it runs rarely, and skips them at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


for command in (recon, info, submit, restore, config, simulate, mask, compare, report):
    main.add_command(command)
