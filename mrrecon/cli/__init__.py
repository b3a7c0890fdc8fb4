"""The command line, with a file for each command.

NumPy and everything that needs it are imported inside the commands. That keeps `--help` and shell completion
quick, and lets `main` limit the libraries' threads before they load.
The docstring of a command is its `--help` text.
"""

import click

from mrrecon.cli.compare import compare
from mrrecon.cli.config import config
from mrrecon.cli.info import info
from mrrecon.cli.mask import mask
from mrrecon.cli.process import set_up_process
from mrrecon.cli.recon import recon
from mrrecon.cli.report import report
from mrrecon.cli.restore import restore
from mrrecon.cli.simulate import simulate
from mrrecon.cli.streams import tolerate_any_text
from mrrecon.cli.submit import submit
from mrrecon.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mrrecon")
def main() -> None:
    """Edge-preserving MRI reconstruction, from raw k-space to NIfTI.

    \b
    Example:
      mrrecon recon scan.h5 -o image.nii.gz
    """
    tolerate_any_text()
    set_up_process()


for command in (recon, info, submit, restore, config, simulate, mask, compare, report):
    main.add_command(command)
