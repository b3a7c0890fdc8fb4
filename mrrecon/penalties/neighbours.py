"""The offsets at which a penalty compares pixels.

An offset q pairs each pixel p with p + q. Of q and −q only one is listed, so that each pair counts once.
"""

from itertools import product

from mrrecon.arrays import Offset


def nearest(dimensions: int = 2) -> tuple[Offset, ...]:
    """List the offsets of one step along each axis. In 2D they are (1, 0) and (0, 1), for 4 neighbours."""
    return tuple(tuple(int(axis == moved) for axis in range(dimensions)) for moved in range(dimensions))


def with_diagonals(dimensions: int = 2) -> tuple[Offset, ...]:
    """List the nearest offsets, and then the diagonal ones. In 2D that makes 8 neighbours."""
    return tuple(dict.fromkeys(nearest(dimensions) + half_window(3, dimensions)))


def half_window(search: int, dimensions: int = 2) -> tuple[Offset, ...]:
    """List one of every two opposite offsets in a search window that is `search` pixels wide.

    They come in reading order: (0, 1), (1, −1), (1, 0), (1, 1) for 3×3.
    """
    steps = range(-(search // 2), search // 2 + 1)
    return tuple(offset for offset in product(steps, repeat=dimensions) if offset > (0,) * dimensions)
