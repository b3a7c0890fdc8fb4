import ismrmrd
import numpy as np
import pytest

from tests.support.answers import relative_error
from tests.support.commands import recon
from tests.support.scans import Exam, altered

TURNS = {
    "odd lines": lambda index: index.kspace_encode_step_1 % 2,
    "every second acquired line": lambda index: index.kspace_encode_step_1 // 2 % 2,
    "blocks of lines": lambda index: index.kspace_encode_step_1 // 8 % 2,
    "odd partitions": lambda index: index.kspace_encode_step_2 % 2,
    "odd echoes": lambda index: index.contrast % 2,
    "all": lambda index: True,
}
SLAB = {"matrix": (24, 20), "slices": 12, "slab_oversampling": 1, "spacing_mm": 14}


def complex_image(exam, options=""):
    exam.save()
    output = recon(f"-c zero-filled --phase {options}")
    return output.image * np.exp(1j * output.beside("phase").get_fdata()), output.sidecar


def reverse(exam, turns, later):
    """Store some readouts backwards, with a centre `later` samples after the standard's."""

    def backwards(one):
        centre = one.number_of_samples - 1 - one.center_sample + later
        discards = {"discard_pre": one.discard_post, "discard_post": one.discard_pre}
        return altered(one, one.data[:, ::-1], ismrmrd.ACQ_IS_REVERSE, center_sample=centre, **discards)

    exam.readouts = [backwards(one) if TURNS[turns](one.idx) else one for one in exam.readouts]


@pytest.mark.parametrize("later", [0, 1])
@pytest.mark.parametrize(
    ("turns", "changes"),
    [
        ("odd lines", {}),
        ("odd lines", {"coils": 1, "noise": 0.1}),
        ("odd lines", {"matrix": (45, 35), "oversampling": (1, 1)}),
        ("odd lines", SLAB),
        ("odd partitions", SLAB),
        ("every second acquired line", {"acceleration": 2}),
        ("blocks of lines", {}),
        ("odd echoes", {"echoes_ms": (0, 20, 40)}),
        ("all", {}),
    ],
    ids=str,
)
def test_either_convention_gives_the_image_of_forward_readouts(turns, changes, later):
    exam = Exam(**changes)
    expected, _ = complex_image(exam)
    reverse(exam, turns, later)
    found, sidecar = complex_image(exam)
    assert relative_error(found, expected) < 1e-5
    assert not sidecar["warnings"]


@pytest.mark.parametrize("later", [0, 1, -18])
@pytest.mark.parametrize("turns", ["odd lines", "odd echoes"])
def test_asymmetric_echoes_with_discards_are_aligned(turns, later):
    """A centre that is 18 samples early is the forward readouts' own."""
    exam = Exam(echoes_ms=(0, 20))
    fields = {"center_sample": 48 - 20 + 3, "discard_pre": 3, "discard_post": 2}
    exam.readouts = [
        altered(one, np.pad(one.data[:, 20:], ((0, 0), (3, 2)), constant_values=99), **fields)
        for one in exam.readouts
    ]
    expected, _ = complex_image(exam)
    reverse(exam, turns, later)
    assert relative_error(complex_image(exam)[0], expected) < 1e-5


@pytest.mark.parametrize("turns", ["odd lines", "odd echoes"])
def test_samples_overrule_headers_that_suggest_the_other_convention(turns):
    exam = Exam(echoes_ms=(0, 20))
    expected, _ = complex_image(exam)
    # These readouts start one sample farther out, so the standard's centre is their middle.
    exam.readouts = [
        altered(one, np.roll(one.data, -1, axis=1), center_sample=47) if TURNS[turns](one.idx) else one
        for one in exam.readouts
    ]
    reverse(exam, turns, later=0)
    found, sidecar = complex_image(exam)
    assert relative_error(found, expected) < 0.03
    assert not sidecar["warnings"]


def test_correction_is_recorded_only_where_it_acts_and_can_be_turned_off():
    exam, other = Exam(), Exam()
    expected, _ = complex_image(exam)
    reverse(exam, "odd lines", later=0)
    (guess,) = complex_image(exam)[1]["guesses"]
    assert "by 1 sample. --no-correct reversed-centre" in guess
    assert relative_error(complex_image(exam, "--no-correct reversed-centre")[0], expected) > 0.2
    reverse(other, "odd lines", later=1)
    assert not complex_image(other)[1]["guesses"]


def test_shift_that_no_convention_explains_is_reported():
    exam = Exam()
    reverse(exam, "odd lines", later=-1)
    assert "do not line up" in complex_image(exam)[1]["warnings"][0]
