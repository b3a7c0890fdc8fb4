"""Edge-preserving MRI reconstruction.

The names in `__all__` and the command line are the public interface. Every module below this one is private.
"""

from mrrecon.api import Reconstruction, reconstruct, reconstruct_file
from mrrecon.errors import ConfigError, InputError
from mrrecon.version import __version__

__all__ = ["ConfigError", "InputError", "Reconstruction", "__version__", "reconstruct", "reconstruct_file"]
