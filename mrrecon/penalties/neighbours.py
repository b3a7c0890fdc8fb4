"""The offsets (down, across) at which pixels are compared. Each pair counts once."""

NEAREST = ((1, 0), (0, 1))


def half_window(search: int) -> tuple[tuple[int, int], ...]:
    """One of every two opposite offsets in a `search`×`search` window, in reading order."""
    reach = range(-(search // 2), search // 2 + 1)
    return tuple((down, across) for down in reach for across in reach if (down, across) > (0, 0))
