"""Let messages reach a terminal or a log of any encoding."""

import codecs
import io
import sys

# The signs that messages use, for an encoding that lacks them.
SPELLED = {"×": "x", "…": "...", "±": "+-", "−": "-", "σ": "sigma", "λ": "lambda", "β": "beta", "π": "pi"}


def tolerate_any_text() -> None:
    """Make standard output and standard error spell out what they cannot encode."""
    codecs.register_error("mrrecon", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="mrrecon")


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Replace the character that a stream could not encode, and give the index at which to go on.

    This is an error handler for `codecs`. A sign without a spelling becomes a backslash escape.
    """
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    if "\udc80" <= sign <= "\udcff":
        # In a file name that is not UTF-8, Python keeps each stray byte as the surrogate U+DC00 + byte.
        return f"\\x{ord(sign) - 0xDC00:02x}", error.start + 1
    return SPELLED.get(sign) or sign.encode("ascii", "backslashreplace").decode(), error.start + 1
