"""The offsets at which pixels are compared. Each pair counts once."""

from itertools import product

from mrrecon.arrays import Offset


def nearest(dimensions: int = 2) -> tuple[Offset, ...]:
    """One step along each axis."""
    return tuple(tuple(int(axis == moved) for axis in range(dimensions)) for moved in range(dimensions))


def with_diagonals(dimensions: int = 2) -> tuple[Offset, ...]:
    """The nearest offsets, and then the others of the smallest window."""
    return tuple(dict.fromkeys(nearest(dimensions) + half_window(3, dimensions)))


def half_window(search: int, dimensions: int = 2) -> tuple[Offset, ...]:
    """One of every two opposite offsets in a window that is `search` wide, in reading order."""
    reach = range(-(search // 2), search // 2 + 1)
    return tuple(offset for offset in product(reach, repeat=dimensions) if offset > (0,) * dimensions)
