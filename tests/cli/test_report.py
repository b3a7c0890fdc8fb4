import base64
import io
import json
import os
import re
import subprocess
from html import escape
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from mrrecon.evaluation import figures
from mrrecon.evaluation.finished import read_finished
from mrrecon.evaluation.series_figures import draw_series
from mrrecon.writers.patterns import unpack_mask
from tests.support.commands import recon, refusal, succeed
from tests.support.outside import needs
from tests.support.scans import Exam, plain_kspace, regular_mask, write_image, write_plain
from tests.support.spoilt import Subject

MARKUP = "<img src=x onerror='document.title=1'><script>document.title=2</script> $\\nonsense{$"


@pytest.fixture
def images():
    """Make three images: a volume with markup in a warning, one zero-filled, and one with no sidecar."""
    Exam(slices=5, acceleration=2, calibration_lines=12).save()
    solved, filled = recon("--set iterations=3"), recon("-c zero-filled")
    Path("image-0.json").write_text(json.dumps(solved.sidecar | {"warnings": [MARKUP], "input": MARKUP}))
    write_image(np.zeros((9, 9)), "<b>$^{$.nii")
    return f"{solved.name} {filled.name} '<b>$^{{$.nii'"


def test_page_is_self_contained_and_text_stays_text(images):
    succeed(f"report {images} -o page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.count("<section>") == 3
    assert page.count(escape(MARKUP)) == 2
    assert not re.search('<script|<b>|href=|src="(?!data:)', page)
    assert "5 slices ran out of iterations" in page
    assert "<th>lambda</th><td>auto → " in page
    for picture in re.findall(r"base64,([^\"]+)", page):
        assert np.asarray(Image.open(io.BytesIO(base64.b64decode(picture)))).std() > 10


def test_picture_has_a_column_for_each_image(images):
    succeed(f"report {images} -o all.png")
    succeed("report image-0.nii -o one.png")
    with Image.open("all.png") as three, Image.open("one.png") as one:
        assert three.width == 3 * one.width


def test_sidecar_holds_the_sampling_pattern():
    write_plain(kspace=plain_kspace(), mask=regular_mask())
    assert np.array_equal(
        unpack_mask(recon("-c zero-filled").sidecar["sampling"]), np.tile(regular_mask(), (48, 1))
    )


def test_other_outputs_and_inputs_are_refused():
    write_plain(kspace=plain_kspace())
    assert ".html or .png" in refusal("", "scan.h5", 2, "page.pdf", "report")
    assert "not a NIfTI image" in refusal("", "scan.h5", 1, "page.html", "report")


@pytest.mark.slow
@needs("chromium")
def test_a_browser_shows_the_text_and_runs_none_of_it(images):
    succeed(f"report {images} -o page.html")
    quiet = "disable-gpu disable-quic no-first-run disable-sync"
    quiet += " disable-background-networking disable-component-update"
    flags = [
        "headless",
        "dump-dom",
        "user-data-dir=profile",
        *quiet.split(),
        *["no-sandbox"] * (os.geteuid() == 0),
    ]
    command = ["chromium", *(f"--{flag}" for flag in flags), Path("page.html").absolute().as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>mrrecon report</title>" in shown
    assert shown.count("<img ") == 3
    assert escape(MARKUP, quote=False) in shown


def test_misfit_by_slice_and_the_residual_are_drawn():
    kspace = np.stack([Subject(coils=8).kspace] * 4)
    kspace[2, ..., [42, 46]] *= -1
    write_plain(kspace=kspace)
    finished = read_finished(Path(recon("--slices 1:").name))
    misfit, residual = Figure().subplots(2)
    figures.draw_misfit(misfit, figures.misfits_of(finished), finished)
    figures.draw_residual(residual, finished.sidecar)
    slices, fits = misfit.lines[0].get_data()
    assert slices.tolist() == [1, 2, 3]
    assert slices[fits.argmax()] == 2
    assert residual.images[0].get_array().mean(axis=0).argmax() in (42, 46)
    assert residual.get_xlabel().startswith("slice 2")


@pytest.mark.parametrize(
    "damage", [{"fit": "x"}, {"fit": [1, 2, 3]}, {"residual": 3}, {"residual": {"shape": [1]}}]
)
def test_a_sidecar_with_a_damaged_verdict_is_still_drawn(damage):
    write_plain(kspace=plain_kspace())
    sidecar = recon().sidecar
    Path("image-0.json").write_text(json.dumps(sidecar | damage))
    assert "Wrote" in succeed("report image-0.nii -o page.png")


def test_a_series_shows_the_pixel_that_changes_over_all_volumes():
    series = np.ones((20, 16, 3, 6))
    series[11:14, 4:7, 1, 2] = 1.5
    write_image(series)
    figure = Figure()
    draw_series(figure, figure.add_gridspec(1, 1)[0], read_finished(Path("image.nii")), white=2)
    profile, curves = figure.axes[-2:]
    assert np.array_equal(profile.images[0].get_array(), series[12, :, 1])
    assert [line.get_ydata().tolist() for line in curves.lines] == [[1, 1, 1.5, 1, 1, 1], [1] * 6]
    write_image(series[..., 0], "one.nii")
    succeed("report image.nii -o series.png")
    succeed("report one.nii -o one.png")
    with Image.open("series.png") as of_series, Image.open("one.png") as of_one:
        assert of_series.height > of_one.height + 300
