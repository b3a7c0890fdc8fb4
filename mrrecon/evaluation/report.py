"""Lay out the page of `mrrecon report`, as HTML or PNG, with a column for each finished image."""

import base64
import json
import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from mrrecon.errors import counted, shape_text
from mrrecon.evaluation import figures
from mrrecon.evaluation.finished import Finished
from mrrecon.evaluation.series_figures import draw_series

# The width of a column, and the height of each of its rows, in inches.
WIDTH = 5.2
HEIGHTS = {"montage": 5.2, "views": 2.1, "series": 3.8, "misfit": 2.4, "convergence": 2.1}
# A line of the text in a PNG report: its height in inches, and its length in characters.
LINE_HEIGHT, LINE_LENGTH = 0.16, 72

STYLE = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 1.5rem; color: #1a1a1a; background: #fff }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 20rem), 1fr)); gap: 2rem }
section { max-width: 40rem }
h2, td, li { overflow-wrap: anywhere }
img { width: 100% }
th { text-align: left; vertical-align: top; padding-right: 1em; white-space: nowrap }
.warnings { background: #fff3cd; padding: .5em .5em .5em 1.5em }
"""


def html_report(images: Sequence[Finished]) -> bytes:
    """Make an HTML page that needs no other file: each image's figure, its warnings and its settings.

    Text from files is escaped, and the page's security policy lets no script run.
    """
    sections = []
    with figures.drawing():
        for finished, white in zip(images, _white_levels(images), strict=True):
            heights = _row_heights([finished])
            figure = Figure((WIDTH, sum(heights.values())), layout="constrained")
            _draw_column(figure, finished, white, heights)
            picture = base64.b64encode(figures.png_of(figure, dpi=160)).decode()
            warnings = "".join(f"<li>{escape(text)}</li>" for text in _warnings(finished))
            rows = "".join(
                f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>" for key, text in _facts(finished)
            )
            sections.append(
                f"<section><h2>{escape(str(finished.image.path))}</h2>"
                f'<img alt="Slices, misfit, sampling and convergence" src="data:image/png;base64,{picture}">'
                + f'<ul class="warnings">{warnings}</ul>' * bool(warnings)
                + f"<table>{rows}</table></section>"
            )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>mrrecon report</title>\n'
        '<meta name="viewport" content="width=device-width">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<style>{STYLE}</style><h1>mrrecon report</h1>\n<main>{''.join(sections)}</main></html>\n"
    ).encode(errors="replace")


def png_report(images: Sequence[Finished]) -> bytes:
    """Make one PNG with each image's figure, and its warnings and settings as text below."""
    texts = [
        [
            line
            for key, text in [*(("WARNING", text) for text in _warnings(finished)), *_facts(finished)]
            for line in textwrap.wrap(f"{key}: {text}", LINE_LENGTH, subsequent_indent="    ", max_lines=4)
        ]
        for finished in images
    ]
    rows = _row_heights(images)
    heights = (sum(rows.values()), LINE_HEIGHT * max(map(len, texts)) + 0.2)
    with figures.drawing():
        figure = Figure((WIDTH * len(images), sum(heights)), layout="constrained")
        columns = figure.subfigures(2, len(images), squeeze=False, height_ratios=heights).T
        for (above, below), finished, white, lines in zip(
            columns, images, _white_levels(images), texts, strict=True
        ):
            above.suptitle(_printable(str(finished.image.path)), weight="bold")
            _draw_column(above, finished, white, rows)
            below.text(0.04, 0.98, "\n".join(map(_printable, lines)), va="top")
        return figures.png_of(figure)


def _row_heights(images: Sequence[Finished]) -> dict[str, float]:
    """Give the height in inches of each row that any of these images has something to show in, by name."""
    wanted = {
        "views": any(finished.image.shape[2] > 1 for finished in images),
        "series": any(finished.image.volumes > 1 for finished in images),
        "misfit": any(figures.misfits_of(finished) is not None for finished in images),
    }
    return {name: height for name, height in HEIGHTS.items() if wanted.get(name, True)}


def _draw_column(figure: FigureBase, finished: Finished, white: float, rows: dict[str, float]) -> None:
    """Draw one image's column: montage, three views, series, misfit and residual, sampling and convergence.

    `rows` has the heights of the rows to lay out; one that this image has nothing for stays empty. `white` is
    the intensity that is drawn as white.
    """
    volume = finished.image.read(0)
    grid = figure.add_gridspec(len(rows), 3, height_ratios=list(rows.values()))
    figures.draw_montage(figure.add_subplot(grid[0, :]), finished, volume, white)
    if volume.shape[2] > 1:
        figures.draw_views([figure.add_subplot(grid[1, n]) for n in range(3)], finished, volume, white)
    if finished.image.volumes > 1:
        draw_series(figure, grid[list(rows).index("series"), :], finished, white)
    if (fits := figures.misfits_of(finished)) is not None:
        halves = grid[-2, :].subgridspec(1, 2)
        figures.draw_misfit(figure.add_subplot(halves[0]), fits, finished)
        figures.draw_residual(figure.add_subplot(halves[1]), finished.sidecar)
    sampling, *curves = (figure.add_subplot(grid[-1, n]) for n in range(3))
    figures.draw_sampling(sampling, finished.sidecar)
    figures.draw_convergence(curves, finished.log)


def _white_levels(images: Sequence[Finished]) -> list[float]:
    """Choose the intensity that is drawn as white, for each image.

    Images within a factor of 3 of each other share the highest level, so that they can be compared by eye.
    """
    levels = [figures.white_level(finished.image.read(0)) for finished in images]
    return [max(levels)] * len(levels) if max(levels) < 3 * min(levels) else levels


def _warnings(finished: Finished) -> list[str]:
    """List the sidecar's warnings, and one more if the log shows that slices ran out of iterations."""
    ran_out = int(np.sum(finished.log.get("ran_out", 0)))
    unconverged = [f"{counted(ran_out, 'slice')} ran out of iterations."] if ran_out > 0 else []
    return _sidecar_texts(finished, "warnings") + unconverged


def _facts(finished: Finished) -> list[tuple[str, str]]:
    """List the rows of an image's table, as (label, text): its size, input, settings and guesses.

    A setting whose value the run worked out is shown with that value, as in "auto → 0.012".
    """
    image, sidecar = finished.image, finished.sidecar
    size = " × ".join(f"{step:.3g}" for step in image.spacing)
    facts = [
        (
            "image",
            f"{shape_text(image.shape)}, in voxels of {size} mm"
            if image.oriented
            else shape_text(image.shape),
        )
    ]
    if not sidecar:
        return [*facts, ("settings", "unknown: there is no sidecar beside the image")]
    facts += [
        (key, _value_text(sidecar[key])) for key in ("input", "version", "task", "noise") if key in sidecar
    ]
    config, resolved = (
        block if isinstance(block := sidecar.get(key), dict) else {} for key in ("config", "resolved")
    )
    for key, value in config.items():
        if key != "version":
            facts.append(
                (key, _value_text(value) + (f" → {_value_text(resolved[key])}" if key in resolved else ""))
            )
    return facts + [("guess", text) for text in _sidecar_texts(finished, "guesses")]


def _sidecar_texts(finished: Finished, key: str) -> list[str]:
    """Gather the sidecar's list under `key`, such as "warnings", and those of its inputs, without repeats.

    An edited sidecar may hold anything, so whatever is not a list is passed over.
    """
    records = [
        finished.sidecar,
        *(others if isinstance(others := finished.sidecar.get("inputs"), list) else ()),
    ]
    lists = [record.get(key) for record in records if isinstance(record, dict)]
    return list(dict.fromkeys(str(text) for texts in lists if isinstance(texts, list) for text in texts))


def _value_text(value: Any) -> str:
    """Write a sidecar's value briefly: a float to three digits, a mapping as "key value, key value"."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {_value_text(part)}" for key, part in value.items())
    if isinstance(value, float):
        return f"{value:.3g}"
    return value if isinstance(value, str) else json.dumps(value)


def _printable(text: str) -> str:
    """Replace each character that cannot be drawn, such as a control code in a file name, with "?"."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
