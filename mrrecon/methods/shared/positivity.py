"""The key `positivity` of `artur` and `irw`, which adds μ Σ min(x, 0)² to the criterion of a real image."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from mrrecon.errors import ConfigError
from mrrecon.methods.shared.half_quadratic import Weights
from mrrecon.methods.shared.method import ImageProblem
from mrrecon.methods.shared.values import Weight

# The type of the config key: μ itself, a switch, or None for `auto`.
Positivity = Annotated[
    Weight | bool | None,
    Field(union_mode="left_to_right", description="true, false, a weight from 0, or auto"),
]
# μ for `positivity: true`, in multiples of the mean of AᴴA's diagonal, so that it outweighs the data.
DEFAULT_WEIGHT = 10


def with_positivity(weights: Weights, setting: Positivity, problem: ImageProblem) -> Weights:
    """Add μ to the weights of a `restore` task. `auto` means `true` for tomography, and otherwise `false`."""
    wanted = problem.task == "tomography" if setting is None else setting
    mu = DEFAULT_WEIGHT * float(problem.operator.nearest_spectrum.mean()) if wanted is True else float(wanted)
    return replace(weights, positivity=mu, config=weights.config | {"positivity": mu})


def require_no_positivity(setting: Positivity) -> None:
    """Raise a `ConfigError` if positivity is asked of a reconstruction from k-space."""
    if setting:
        raise ConfigError(
            "`positivity` needs a real image, and k-space gives a complex one.\n"
            "Remove it. It is for mrrecon restore."
        )
