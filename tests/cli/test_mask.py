import numpy as np
import pytest

from mrrecon.cli.mask import KINDS
from tests.support.answers import combined, relative_error
from tests.support.commands import recon, refusal, succeed
from tests.support.scans import plain_kspace, write_plain


def mask(options, name="mask.npy"):
    succeed(f"mask {options} -o {name} --overwrite")
    return np.load("mask.npy")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("acceleration", [1, 1.5, 4, 8])
def test_mask_has_the_acceleration_that_was_asked_for_and_a_full_centre(kind, acceleration):
    found = mask(f"{kind} --matrix 97x128 --acceleration {acceleration} --centre 8")
    assert found.shape == (97, 128)
    assert 1 / found.mean() == pytest.approx(acceleration, rel=0.06)
    assert found[44:52, 60:68].all()
    assert (found == found[0]).all() == (kind in ("regular", "lines") or acceleration == 1)


@pytest.mark.parametrize("kind", ["lines", "points", "poisson"])
def test_random_masks_follow_the_seed(kind):
    first, again, other = (mask(f"{kind} --matrix 64 --seed {seed}") for seed in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_regular_lines_are_evenly_spaced():
    assert np.flatnonzero(mask("regular --matrix 12 --acceleration 3 --centre 0")[0]).tolist() == [0, 3, 6, 9]
    gaps = np.diff(np.flatnonzero(mask("regular --matrix 200 --acceleration 4")[0, :85]))
    assert np.ptp(gaps) <= 1


@pytest.mark.parametrize("name", ["mask.h5", "mask.png", "mask.csv", "mask.txt"])
def test_recon_reads_each_format(name):
    write_plain(kspace=plain_kspace())
    pattern = mask("points --matrix 48x40")
    mask("points --matrix 48x40", name)
    found = recon(f"-c zero-filled --mask {name}").image[..., 0]
    assert relative_error(found, combined(plain_kspace()[0] * pattern)) < 1e-5


@pytest.mark.parametrize(
    ("options", "name", "message"),
    [
        ("--acceleration 0.5", "m.npy", "from 1 to 256"),
        ("--centre 70", "m.npy", "alone has more"),
        ("", "m.jpg", ".npy"),
    ],
)
def test_impossible_mask_is_refused(options, name, message):
    assert message in refusal(options, "lines", 2, name, "mask")
