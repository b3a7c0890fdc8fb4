"""Draw the panels of `mrrecon report`, and the picture of `mrrecon compare`.

A `Finished` is an image that was read back with its convergence log and its sidecar. A user may have edited
or deleted those, so a panel does without any value that is missing or damaged.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil, sqrt
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from nibabel.orientations import aff2axcodes

from mrrecon.arrays import Image, Real
from mrrecon.checks.residual import residual_over_noise
from mrrecon.evaluation.finished import Finished
from mrrecon.writers.patterns import unpack_mask, unpack_picture

# The most slices in a montage, and the most curves in one plot.
MONTAGE_SLICES, MOST_CURVES = 9, 24
# The error is shown this many times brighter than the image.
ERROR_GAIN = 5
# Left and right, anterior and posterior, superior and inferior.
OPPOSITE = dict(zip("LRAPSI", "RLPAIS", strict=True))


@contextmanager
def drawing() -> Iterator[None]:
    """Set matplotlib up for text from files: "$" starts no formula, and a missing glyph is no warning."""
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png_of(figure: Figure, dpi: int = 100) -> bytes:
    """Render a figure as PNG, without matplotlib's name and version in its metadata."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def white_level(image: Image) -> float:
    """Choose the intensity that is drawn as white: the 99.7th percentile, so a few bright voxels saturate.

    Where that is zero it is the maximum, and for an empty image 1.
    """
    return float(np.percentile(image, 99.7)) or float(image.max()) or 1.0


def draw_montage(axes: Axes, finished: Finished, volume: Real, white: float) -> None:
    """Draw evenly spaced slices of `volume` (rows, cols, slices) as tiles, on a grey scale from 0 to `white`.

    `volume` is the first volume of the finished image.
    """
    rows, cols, depth = volume.shape
    shown = np.unique(((np.arange(MONTAGE_SLICES) + 0.5) * depth / MONTAGE_SLICES).astype(int))
    across = ceil(sqrt(len(shown)))
    sheet = np.zeros((ceil(len(shown) / across) * rows, across * cols), np.float32)
    for place, index in enumerate(shown):
        top, left = place // across * rows, place % across * cols
        sheet[top : top + rows, left : left + cols] = volume[..., index]
        axes.text(left + cols / 40, top + rows / 12, str(index) * (depth > 1), color="gold", va="center")
    show_plane(axes, sheet, white, finished, (0, 1))
    of_volumes = f", in volume 0 of {finished.image.volumes}" * (finished.image.volumes > 1)
    axes.set_title(f"{len(shown)} of {depth} slices{of_volumes}" if depth > 1 else f"one slice{of_volumes}")


def draw_views(panels: Sequence[Axes], finished: Finished, volume: Real, white: float) -> None:
    """Draw the three orthogonal planes through the middle of `volume` (rows, cols, slices), one per panel."""
    for axes, across, plane in zip(panels, (2, 1, 0), ((0, 1), (2, 0), (2, 1)), strict=True):
        cut = volume.take(volume.shape[across] // 2, axis=across)
        show_plane(axes, cut if across == 2 else cut.T, white, finished, plane)


def draw_sampling(axes: Axes, sidecar: dict[str, Any]) -> None:
    """Draw the sampling pattern that the sidecar holds, with acquired samples white."""
    mask = unpack_mask(sidecar.get("sampling"))
    axes.set(xticks=[], yticks=[], title="sampling unknown" if mask is None else f"{mask.mean():.0%} sampled")
    if mask is not None:
        axes.imshow(mask.astype(float), cmap="gray", vmin=0, vmax=1)


def misfits_of(finished: Finished) -> Real | None:
    """Read each slice's misfit over the noise, the sidecar's `fit`, as (volumes, slices).

    About 1 is healthy, and NaN marks a slice with no fitted model. Give None if no slice has a value.
    """
    try:
        fits = np.array(finished.sidecar["fit"], np.float32).reshape(finished.image.volumes, -1)
    except (KeyError, TypeError, ValueError):
        return None
    return fits if np.isfinite(fits).any() else None


def draw_misfit(axes: Axes, fits: Real, finished: Finished) -> None:
    """Plot `fits` (volumes, slices), each slice's misfit over the noise, with a curve for each volume.

    Of many volumes, those that fit worst are shown. A series of one slice is plotted against its volumes.
    """
    # A 3D scan is solved in planes across its readout, and `--slices` leaves none of those out.
    in_slices = fits.shape[1] == finished.image.shape[2]
    selected = finished.sidecar.get("slices")
    first_slice = (
        selected[0]
        if in_slices and isinstance(selected, list) and selected and isinstance(selected[0], int)
        else 0
    )
    by_volume = fits.shape[1] == 1 < len(fits)
    worst_first = np.argsort(-np.nan_to_num(fits).max(axis=1))
    for curve in [fits[:, 0]] if by_volume else fits[worst_first[:MOST_CURVES]]:
        axes.plot(np.arange(len(curve)) + first_slice * (not by_volume), curve, ".-", linewidth=1)
    axes.axhline(1, color="grey", linestyle=":")
    axes.set(title="misfit / noise", xlabel="volume" if by_volume else "slice" if in_slices else "plane")
    axes.set_ylim(0, max(2, 1.1 * float(np.nanmax(fits[np.isfinite(fits)]))))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def draw_residual(axes: Axes, sidecar: dict[str, Any]) -> None:
    """Show where in k-space the most doubtful slice misses its data: the sidecar's residual over the noise.

    Points that were not sampled are light grey.
    """
    packed = sidecar.get("residual")
    levels = unpack_picture(packed)
    if levels is None or not isinstance(packed, dict):
        axes.set_axis_off()
        return
    ratios = residual_over_noise(levels)
    colours = matplotlib.colormaps["magma"].with_extremes(bad="0.85")
    shown = axes.imshow(ratios, cmap=colours, norm=LogNorm(0.5, 32), interpolation="nearest")
    axes.figure.colorbar(shown, ax=axes, ticks=[1, 4, 16], format="{x:g}").minorticks_off()
    axes.set(xticks=[], yticks=[], title="residual / noise, in k-space")
    axes.set_xlabel(f"slice {packed.get('slice')}, volume {packed.get('volume')}")


def draw_convergence(panels: Sequence[Axes], log: dict[str, Image]) -> None:
    """Plot the cost in one panel, and the image's relative change in the other, against the iteration.

    `log` is the convergence log by column. Each solve gives a curve; of many, evenly spaced ones are drawn.
    """
    starts = np.flatnonzero(log["iteration"] == 1) if log else ()
    solves = np.split(np.arange(len(log["iteration"])), starts[1:]) if len(starts) else []
    for axes, column in zip(panels, ("cost", "change"), strict=True):
        axes.set_title(column if solves else "no iterations" * (column == "cost"))
        for rows in solves[:: ceil(len(solves) / MOST_CURVES) or 1]:
            axes.plot(log["iteration"][rows], log[column][rows], linewidth=1)
        if solves and log[column].max() > 0:
            axes.set(xlabel="iteration", yscale="log")
            # A log axis labels its ticks with formulas by default, and `drawing` turns those off. Minor ticks
            # get labels only where the axis spans less than a factor of 5.
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("{x:.3g}" if np.divide(*axes.get_ylim()) > 0.2 else "")
        else:
            axes.set_axis_off()


def error_picture(images: Sequence[tuple[str, Real]], reference: tuple[str, Real]) -> bytes:
    """Draw a PNG with the images and their reference side by side, and each image's absolute error below it.

    Each is given as a title and voxels (rows, cols, slices). The slice shown is the one where the reference
    has the most signal.
    """
    index = int(reference[1].sum(axis=(0, 1)).argmax())
    truth, white = reference[1][..., index], white_level(reference[1])
    with drawing():
        figure = Figure(
            (3.2 * (len(images) + 1), 6.6 * np.clip(np.divide(*truth.shape), 0.6, 1.3)), layout="constrained"
        )
        panels = figure.subplots(2, len(images) + 1, squeeze=False)
        for (top, bottom), (name, image) in zip(panels.T, [*images, reference], strict=True):
            top.imshow(image[..., index], cmap="gray", vmin=0, vmax=white)
            top.set_title(name)
            if image is not reference[1]:
                bottom.imshow(
                    np.abs(image[..., index] - truth), cmap="magma", vmin=0, vmax=white / ERROR_GAIN
                )
                bottom.set_title(f"error × {ERROR_GAIN}")
        for axes in panels.flat:
            axes.set_axis_off()
        return png_of(figure)


def show_plane(axes: Axes, plane: Image, white: float, finished: Finished, along: tuple[int, int]) -> None:
    """Draw a plane of the finished image in its true proportions, and label its anatomical directions.

    `along` names the two axes of the image that run down and across `plane`. Grey runs from 0 to `white`.
    """
    image, (down, across) = finished.image, along
    aspect = image.spacing[down] / image.spacing[across]
    axes.imshow(plane, cmap="gray", vmin=0, vmax=white, aspect=aspect)
    axes.set(xticks=[], yticks=[])
    if image.oriented:
        codes = aff2axcodes(image.affine)
        axes.set_xlabel(f"{OPPOSITE[codes[across]]} → {codes[across]}")
        # Superior and anterior go at the top.
        lower = codes[down] if codes[down] not in "SA" else OPPOSITE[codes[down]]
        axes.set_ylabel(f"{lower} → {OPPOSITE[lower]}")
        axes.yaxis.set_inverted(lower == codes[down])
