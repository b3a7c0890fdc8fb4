"""Which pixels a penalty compares: single pixels with their nearest neighbours, or patches in a window."""

from dataclasses import dataclass
from math import hypot
from typing import Annotated

from pydantic import Field

from mrrecon.arrays import Offset
from mrrecon.methods.shared.values import Odd, among
from mrrecon.penalties.neighbours import half_window, nearest, with_diagonals

# The types of the config keys `neighbours`, `patch` and `search`. Widths are in pixels.
Neighbours = Annotated[int, among(4, 8), Field(description="4 or 8")]
PatchWidth = Annotated[Odd, Field(ge=1, description="an odd number from 1 to 21")]
SearchWidth = Annotated[Odd, Field(ge=3, description="an odd number from 3 to 21")]


@dataclass(frozen=True)
class Neighbourhood:
    """The terms of the penalty Σ_q λ_q Σ_pixels φ(t_q), where t_q compares two patches an offset q apart."""

    # λ_q / λ for each offset q, which is in pixels along each axis.
    shares: dict[Offset, float]
    # In pixels. A width of 1 compares single pixels.
    patch_width: int


def nearest_pixels(neighbours: int, dimensions: int) -> Neighbourhood:
    """Compare each pixel with its neighbours along the axes (4), or along the diagonals too (8).

    λ_q = λ / |q|, so a diagonal neighbour counts less.
    """
    offsets = nearest(dimensions) if neighbours == 4 else with_diagonals(dimensions)
    return Neighbourhood({offset: 1 / hypot(*offset) for offset in offsets}, patch_width=1)


def patches_in_window(patch: int, search: int, dimensions: int) -> Neighbourhood:
    """Compare each patch, `patch` pixels wide, with those centred in a window `search` pixels wide.

    Opposite offsets give the same pairs, so only half of the window is used. Its offsets share λ equally.
    """
    offsets = half_window(search, dimensions)
    return Neighbourhood(dict.fromkeys(offsets, 1 / len(offsets)), patch)
