"""Run mrrecon with arguments that are too many for a command line. The job scripts of large batches do.

Standard input holds the arguments as a JSON list.
"""

import json
import sys

from mrrecon.cli import main

if __name__ == "__main__":
    main(json.load(sys.stdin), prog_name="mrrecon")
