"""Draw how one slice of a series changes from volume to volume, for `mrrecon report`."""

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from mrrecon.arrays import Real
from mrrecon.evaluation.figures import show_plane
from mrrecon.evaluation.finished import Finished

# The most volumes that are drawn whole.
SHOWN_VOLUMES = 4
# A pixel belongs to the object if its mean is at least this share of the white level.
LEAST_SIGNAL = 0.2
CHANGING_COLOUR, STEADY_COLOUR = "tab:orange", "tab:cyan"


def draw_series(figure: FigureBase, place: SubplotSpec, finished: Finished, white: float) -> None:
    """Draw some volumes of the middle slice, and below them a row of pixels and two pixels over all volumes.

    The row passes through the pixel that changes most. A smeared edge in it, or a curve that is too smooth,
    shows that neighbouring volumes have leaked into each other. Grey runs from 0 to `white`.
    """
    index = finished.image.shape[2] // 2
    series = np.nan_to_num(np.array(finished.image.voxels[:, :, index], np.float32), posinf=0, neginf=0)
    volumes = series.shape[2]
    changing, steady = telling_pixels(series, white)
    halves = place.subgridspec(2, 1)

    shown = np.unique(np.arange(SHOWN_VOLUMES) * volumes // SHOWN_VOLUMES)
    above, below = halves[0].subgridspec(1, len(shown)), halves[1].subgridspec(1, 2)
    for column, volume in enumerate(shown):
        axes = figure.add_subplot(above[column])
        show_plane(axes, series[..., volume], white, finished, (0, 1))
        axes.set(title=f"volume {volume}", xlabel="", ylabel="")
        if volume == 0:
            axes.axhline(changing[0], color=CHANGING_COLOUR, linewidth=0.5)
            for (row, col), colour in ((changing, CHANGING_COLOUR), (steady, STEADY_COLOUR)):
                axes.plot(col, row, "o", color=colour, fillstyle="none")

    profile, curves = figure.add_subplot(below[0]), figure.add_subplot(below[1])
    profile.imshow(
        series[changing[0]], cmap="gray", vmin=0, vmax=white, aspect="auto", interpolation="nearest"
    )
    profile.set(title=f"row {changing[0]} of slice {index}", xlabel="volume", ylabel="column")
    curves.plot(series[changing], ".-", color=CHANGING_COLOUR, linewidth=1)
    curves.plot(series[steady], ".-", color=STEADY_COLOUR, linewidth=1)
    curves.set(title="the two marked pixels", xlabel="volume")
    for axes in (profile, curves):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def telling_pixels(series: Real, white: float) -> tuple[tuple[int, int], tuple[int, int]]:
    """Find the (row, col) of the most changing pixel of a series (rows, cols, volumes), and of a typical one.

    The typical pixel has the median change within the object. Change is the standard deviation over the
    volumes, after a mean over 3×3 pixels, so that noise does not decide.
    """
    smooth = ndimage.uniform_filter(series / np.float32(white), (3, 3, 1))
    change, mean = smooth.std(axis=2), smooth.mean(axis=2)
    inside = np.flatnonzero(mean >= min(LEAST_SIGNAL, mean.max()))
    typical = inside[np.argsort(change.flat[inside])[len(inside) // 2]]
    return divmod(int(change.argmax()), change.shape[1]), divmod(int(typical), change.shape[1])
