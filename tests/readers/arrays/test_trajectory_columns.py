from pathlib import Path

import numpy as np
import pytest

from tests.support.answers import relative_error
from tests.support.commands import recon, refusal
from tests.support.scans import small, write_plain

SPIRAL = small(trajectory="spiral", shots=1, matrix=(24, 24), fov_mm=(216, 216), coils=2)
X, Y = SPIRAL.shot_points[0].T
COLUMNS = {"x": X, "y": Y, "z": 0 * X, "w": np.hypot(X, Y) + 0.01, "n": np.arange(len(X))}
OPTIONS = "-c zero-filled --matrix 24x24 --axes coils,shots,samples --trajectory points.csv"


def write_table(heading, order, separator=","):
    rows = np.column_stack([COLUMNS[name] for name in order])
    Path("points.csv").write_text("\n".join([heading, *(separator.join(map(str, row)) for row in rows)]))
    write_plain(kspace=SPIRAL.kspace(0).swapaxes(1, 2))


def gridded(heading, order, separator=",", options=""):
    write_table(heading, order, separator)
    return recon(f"{OPTIONS} {options}")


@pytest.mark.parametrize(
    ("heading", "order", "separator"),
    [
        ("ky,kx", "yx", ","),
        ('"K_y";"K_x"', "yx", ";"),
        ("# ky kx", "yx", " "),
        ("% columns: y x", "yx", " "),
        ("k y\tk x", "yx", "\t"),
        ("ky (1/px)  kx [1/px]", "yx", " "),
        ("Spiral (ky, kx)", "yx", ","),
        ("kx and ky of a spiral\nky_norm,kx_norm", "yx", ","),
        ("k_phase,k_read", "yx", ","),
        (",ky,kx", "nyx", ","),
        ("ky,kx,weight", "yx", ","),
        ("k2,k1", "yx", ","),
        ("ky,kx,row", "yxn", ","),
        ("ky,kx,gain", "yxw", ","),
        ("kz,ky,kx", "zyx", ","),
        ("sample,kx,ky", "nxy", ","),
        ("weight,ky,kx", "wyx", ","),
        ("kx,ky,kz,dcf", "xyzw", ","),
    ],
)
def test_columns_are_taken_by_their_names(heading, order, separator):
    expected = gridded("", "xyw" if "w" in order else "xy").image
    output = gridded(heading, order, separator)
    assert np.array_equal(output.image, expected)
    assert "--no-correct trajectory-columns" in output.sidecar["guesses"][-1]


def test_usual_order_is_left_alone_and_the_correction_can_be_turned_off():
    usual = gridded("kx,ky", "xy")
    assert "By its heading" not in usual.messages
    assert np.array_equal(gridded("Plot of ky against kx", "xy").image, usual.image)
    swapped = gridded("ky,kx", "yx", options="--no-correct trajectory-columns")
    assert relative_error(swapped.image[..., 0].T, usual.image[..., 0]) < 1e-3


def test_heading_that_does_not_fit_is_not_ignored():
    write_table("ky kx", "nyx", " ")
    assert "does not fit its 3 columns" in refusal(OPTIONS)


def test_kz_that_changes_is_not_taken_for_weights():
    write_table("kx,ky,kz", "xyw")
    assert "along which kz changes" in refusal(OPTIONS)
