"""The model of a series: each picture has its own samples, and most share their coil maps."""

from collections.abc import Sequence

import numpy as np

from mrrecon.arrays import Complex, energy, inner
from mrrecon.cores import parallel_list
from mrrecon.operators.acquisition import operator_of
from mrrecon.operators.cartesian import Cartesian
from mrrecon.scan import Slice

# The steps of the power iteration for ‖A‖² on a trajectory, and the factor on its result, which it approaches
# from below. The solver shortens its step if that still proves too low.
POWER_STEPS, SAFETY_FACTOR = 8, 1.1


class SeriesOperator:
    """A = diag(A_t), where A_t takes picture t to its k-space. All pictures have one grid.

    A series is (layers, pictures, rows, cols), with a layer for each set of maps. A picture with fewer sets
    than another keeps zeros in the layers that it lacks.
    """

    def __init__(self, pictures: Sequence[Slice]) -> None:
        self._pictures = pictures
        self._operators = list(map(operator_of, pictures))
        self._sets = [() if data.maps is None else data.maps.shape[:-3] for data in pictures]
        self.shape = (max(sets[0] if sets else 1 for sets in self._sets), len(pictures), *pictures[0].grid)

    def picture(self, series: Complex, number: int) -> Complex:
        """View one picture of a series as its own operator takes it: (rows, cols), or (sets, rows, cols)."""
        sets = self._sets[number]
        return series[: sets[0], number] if sets else series[0, number]

    def adjoint_of_data(self) -> Complex:
        """Compute the series Aᴴy, for the pictures' own k-space y."""
        out = np.zeros(self.shape, np.complex64)

        def fill(number: int) -> None:
            self.picture(out, number)[:] = self._operators[number].adjoint(self._pictures[number].kspace)

        parallel_list(fill, range(len(self._operators)))
        return out

    def energy_of_data(self) -> float:
        """Compute ‖y‖² over all pictures."""
        return sum(energy(data.kspace) for data in self._pictures)

    def normal(self, series: Complex, number: int, out: Complex) -> None:
        """Write one picture of the series AᴴA x to its place in the series `out`."""
        product = self._operators[number].normal(self.picture(series, number))
        self.picture(out, number)[:] = product
        out[len(product) if product.ndim == 3 else 1 :, number] = 0

    def squared_norm(self) -> float:
        """Give about the largest eigenvalue of AᴴA.

        On a grid it is a bound. Trajectories are much alike, so the first picture stands for all of them.
        """
        first = self._operators[0]
        if all(isinstance(operator, Cartesian) for operator in self._operators):
            by_maps = {
                id(data.maps): each for data, each in zip(self._pictures, self._operators, strict=True)
            }
            return max(float(operator.upper_spectrum.max()) for operator in by_maps.values())
        parts = np.random.default_rng(0).standard_normal((*self._sets[0], *self.shape[2:], 2), np.float32)
        vector, eigenvalue = parts.view(np.complex64)[..., 0], 1.0
        for _ in range(POWER_STEPS):
            product = first.normal(vector)
            eigenvalue = inner(product, product) / inner(vector, product)
            vector = product / np.float32(eigenvalue)
        return SAFETY_FACTOR * eigenvalue
