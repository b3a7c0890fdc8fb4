"""What a reconstruction tells its user about a slice, and the names of its automatic corrections."""

from dataclasses import dataclass

# The names that --no-correct takes. docs/checks.md says what each correction does.
CORRECTIONS = (
    "spikes",
    "noise-level",
    "delays",
    "shot-phases",
    "average-phases",
    "reversed-centre",
    "gain",
    "reference",
    "header",
    "trajectory-columns",
    "ghost",
)


@dataclass(frozen=True)
class Finding:
    """A correction that was made to one slice, or a reason to doubt its image.

    `text` is a template for `str.format`. The slices whose findings have the same text share one sentence of
    the sidecar, the JSON file beside the image. In that sentence `{where}` becomes their names, such as
    "slices 3 to 7 of knee.h5", and `{size}` the largest of their sizes, in a format such as `{size:.1f}`.
    """

    text: str
    # How large the correction or the fault is, in the unit that the text names.
    size: float = 0.0
    # A warning goes to the sidecar's `warnings`, and a correction to its `guesses`.
    is_warning: bool = False
