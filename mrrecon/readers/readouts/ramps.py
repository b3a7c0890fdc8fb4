"""Where the samples of an echo-planar readout lie in k-space, if it is sampled on its gradient's ramps."""

import numpy as np
from numpy.typing import NDArray


def trapezoid_area(
    times: NDArray[np.float64], ramp_up: float, flat_top: float, ramp_down: float
) -> NDArray[np.float64]:
    """Integrate a trapezoidal gradient of height 1, from its start to each of `times`. That gives k.

    All four arguments have one unit of time, which is also that of the result.
    """
    rising = np.clip(times, 0, ramp_up)
    flat = np.clip(times - ramp_up, 0, flat_top)
    falling = np.clip(times - ramp_up - flat_top, 0, ramp_down)
    return rising**2 / (2 * ramp_up or 1) + flat + falling - falling**2 / (2 * ramp_down or 1)
