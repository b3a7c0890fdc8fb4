"""Read and write four vectors at once, such as the rows of a 4×4 patch, within a compiled kernel."""

from mrrecon.arrays import Real
from mrrecon.compilation import inlined
from mrrecon.vectors import Vector, load_at, store_at

Four = tuple[Vector, Vector, Vector, Vector]


@inlined
def read_four(array: Real, first: int, step: int) -> Four:
    """Read four vectors that lie `step` floats apart, from float number `first` of the array on."""
    return (
        load_at(array, first),
        load_at(array, first + step),
        load_at(array, first + 2 * step),
        load_at(array, first + 3 * step),
    )


@inlined
def write_four(array: Real, first: int, step: int, values: Four) -> None:
    """Write four vectors that lie `step` floats apart, from float number `first` of the array on."""
    store_at(array, first, values[0])
    store_at(array, first + step, values[1])
    store_at(array, first + 2 * step, values[2])
    store_at(array, first + 3 * step, values[3])
