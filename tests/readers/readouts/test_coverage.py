import numpy as np
import pytest

from mrrecon.readers.readouts.coverage import incomplete_images
from tests.support.commands import recon
from tests.support.scans import Exam, altered

LINES = np.arange(-48, 48)
CENTRE = np.abs(LINES) < 12


def short_volumes(*masks):
    """The volumes that count as cut short, given the mask of lines that each has acquired."""
    offsets = {(n, 0): np.column_stack([LINES[mask], 0 * LINES[mask]]) for n, mask in enumerate(masks)}
    return [volume for volume, _ in incomplete_images(offsets)]


@pytest.mark.parametrize("counter", ["phase", "repetition", "set", "contrast"])
@pytest.mark.parametrize("kept", [np.s_[:1], np.s_[:10], np.s_[8:20]], ids=str)
def test_incomplete_last_frame_is_reported_and_leaves_the_others_right(counter, kept):
    exam = Exam(repetitions=3, acceleration=2, calibration_lines=12)
    frame = [one for one in exam.readouts if one.idx.repetition == 0]
    exam.readouts = [altered(one, **{counter: n}) for n in range(3) for one in frame]
    exam.readouts += [altered(one, **{counter: 3}) for one in frame[kept]]
    exam.save()
    output = recon()
    output.image = output.image[..., :3]
    assert exam.error_of(output) < 0.05
    assert "The data of volume 3 are incomplete" in output.sidecar["warnings"][0]


def test_slice_that_was_cut_short_does_not_stop_the_others():
    exam = Exam(slices=3)
    exam.save()
    whole = recon().image
    exam.readouts = exam.readouts[:-25]
    exam.save()
    output = recon()
    np.testing.assert_allclose(output.image[..., ::2], whole[..., ::2], atol=0.03)
    assert "The data of slice 1 are incomplete, with as few as 38%" in output.sidecar["warnings"][0]


def test_radial_frame_with_few_spokes_is_reported():
    exam = Exam(matrix=(32, 32), fov_mm=(216, 216), trajectory="radial", shots=20, repetitions=2)
    exam.readouts = exam.readouts[:-17]
    exam.save()
    assert "volume 1 are incomplete" in recon("-c zero-filled").sidecar["warnings"][0]


def test_holes_are_found_however_few_frames_are_complete():
    every = np.ones(96, bool)
    assert short_volumes(every, LINES < 8) == [1]
    assert short_volumes(every, LINES // 8 != 0) == [1]
    assert short_volumes(every, LINES < -20, LINES < -40) == [1, 2]
    assert short_volumes(every, every, LINES != 0) == [2]
    assert short_volumes(every, every, LINES % 12 < 3) == [2]
    assert short_volumes(every, LINES % 12 < 3) == [1]


def test_undersampling_that_is_meant_is_no_hole(rng):
    assert not short_volumes(*(frame % 5 == LINES % 5 for frame in range(7)))
    assert not short_volumes(*((frame % 5 == LINES % 5) | CENTRE for frame in range(7)))
    for step in (2, 3, 8):
        assert not short_volumes((LINES % step == 0) | CENTRE, LINES % step == 0)
        assert not short_volumes(np.ones(96, bool), *3 * [LINES % step == 0])
    assert not short_volumes(np.ones(96, bool), *((rng.random(96) < 0.25) | CENTRE for _ in range(20)))
