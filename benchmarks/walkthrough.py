"""Follow docs/walkthrough.md as a reader would, and draw that page's pictures from the files that result.

The page is the only copy of its commands. tests/test_docs.py follows it with the same function, and checks
the output that the page shows.
"""

import io
import re
import shlex
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import PIL.Image
from click.testing import CliRunner
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrrecon import cli
from mrrecon.evaluation import figures, report
from mrrecon.evaluation.finished import read_finished

DOCS = Path(__file__).parents[1] / "docs"
# The slice that the page spoils, counted from 0.
MIDDLE_SLICE = 2
# The resolution of a report that is written as PNG, in pixels per inch.
REPORT_DPI = 100
# The entries of a picture's palette. These keep each picture under about 150 kB.
GREYS, COLOURS = 64, 64


@dataclass(frozen=True)
class Transcript:
    """The output that the page shows below a block of commands, and what those commands really printed."""

    shown: str
    printed: str


def follow_page() -> list[Transcript]:
    """Run the page's `sh` and `python` blocks in order, in the working folder.

    Returns a transcript for each `text` block, which shows the output of the `sh` block before it.
    """
    transcripts, printed = [], ""
    page = (DOCS / "walkthrough.md").read_text("utf-8")
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", page):
        if language == "python":
            exec(block, {})
        elif language == "sh":
            printed = "".join(map(_run, block.splitlines()))
        elif language == "text":
            transcripts.append(Transcript(block, printed))
    return transcripts


def _run(command: str) -> str:
    """Run one `mrrecon ...` command line, which must succeed, and return all that it printed."""
    result = CliRunner().invoke(cli.main, shlex.split(command)[1:], catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"`{command}` failed:\n{result.output}")
    return result.output


def _draw_slice(axes: Axes, name: str, title: str) -> None:
    """Draw the middle slice of the image in the file `name`, on the grey scale of the true image."""
    white = figures.white_level(read_finished(Path("truth.nii.gz")).voxels())
    axes.imshow(read_finished(Path(name)).voxels()[..., MIDDLE_SLICE], cmap="gray", vmin=0, vmax=white)
    axes.set(xticks=[], yticks=[], title=title)


def images_picture() -> bytes:
    """Draw the sampling pattern, the zero-filled image and the default reconstruction, as a PNG."""
    figure = Figure((8.4, 3.6), layout="constrained")
    sampling, filled, solved = figure.subplots(1, 3)
    figures.draw_sampling(sampling, read_finished(Path("head.nii.gz")).sidecar)
    sampling.set_title("k-space: acquired lines in white")
    _draw_slice(filled, "filled.nii.gz", "filled.nii.gz: zero filling")
    _draw_slice(solved, "head.nii.gz", "head.nii.gz: the default method")
    return figures.png_of(figure)


def moved_picture() -> bytes:
    """Draw the slice that moved, its residual, and the same slice without the spoilt lines, as a PNG."""
    figure = Figure((8.8, 3.6), layout="constrained")
    moved, residual, mended = figure.subplots(1, 3)
    _draw_slice(moved, "moved.nii.gz", f"moved.nii.gz, slice {MIDDLE_SLICE}")
    figures.draw_residual(residual, read_finished(Path("moved.nii.gz")).sidecar)
    _draw_slice(mended, "mended.nii.gz", "mended.nii.gz: three lines left out")
    return figures.png_of(figure)


def _save_small(png: bytes, name: str, height: int | None = None) -> None:
    """Write a PNG into docs/ with a palette, which makes the file much smaller.

    The greys have their own, evenly spaced part of the palette, or the anatomy would get tinted bands.
    `height` is the number of rows of pixels to keep, from the top. The default is all of them.
    """
    with PIL.Image.open(io.BytesIO(png)) as picture:
        pixels = np.array(picture.convert("RGB"))[:height]
    is_grey = np.ptp(pixels, axis=-1) == 0
    indices = np.rint(pixels[..., 0] / 255 * (GREYS - 1)).astype(np.uint8)
    palette = np.linspace(0, 255, GREYS).round().astype(int).repeat(3).tolist()
    if not is_grey.all():
        coloured = PIL.Image.fromarray(pixels[~is_grey][None])
        coloured = coloured.quantize(COLOURS, PIL.Image.Quantize.MAXCOVERAGE)
        indices[~is_grey] = GREYS + np.array(coloured)[0]
        palette += coloured.getpalette()
    small = PIL.Image.fromarray(indices)
    small.putpalette(palette)
    small.save(DOCS / name, optimize=True)


def main() -> None:
    with TemporaryDirectory() as folder, chdir(folder):
        follow_page()
        with figures.drawing():
            _save_small(images_picture(), "walkthrough-images.png")
            _save_small(moved_picture(), "walkthrough-moved.png")
        _save_small(Path("errors.png").read_bytes(), "walkthrough-errors.png")
        # The page shows the report's panels, without the list of settings below them.
        panels = round(REPORT_DPI * sum(report.HEIGHTS.values()))
        _save_small(Path("report.png").read_bytes(), "walkthrough-report.png", panels)


if __name__ == "__main__":
    main()
