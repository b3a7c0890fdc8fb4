from dataclasses import replace

import numpy as np
import pytest

from mrrecon.calibration.frames.references import with_frame_references
from mrrecon.readers.options import parse_hints
from mrrecon.readers.source import Source, open_stacks
from tests.support.commands import recon
from tests.support.scans import Exam, altered
from tests.support.series import Disc, error_of, said, solved

CHANGES = {
    "inversion recovery": lambda disc, t: disc.tissues(
        *(1 - 2 * np.exp(-(t + 0.3) / np.array([1, 3, 5, 9])))
    ),
    "drift": lambda disc, t: disc.image * np.exp(0.5j * t),
    "drift in step with the lines": lambda disc, t: disc.image * np.exp(2j * np.pi * t / 3),
    "off-resonance": lambda disc, t: disc.image * np.exp(0.6j * t * (disc.x + disc.y**2)),
}


def interleaved(disc, images, step):
    return disc.acquire(images, [disc.lines(step, frame) for frame in range(len(images))])


@pytest.mark.parametrize("change", CHANGES)
def test_maps_survive_a_change_between_interleaved_frames(change):
    disc = Disc()
    truth = [CHANGES[change](disc, frame) for frame in range(6)]
    result = solved(interleaved(disc, truth, 3), "repetitions")
    assert error_of(result, truth) < 0.06
    assert said(result.sidecar, "are fitted to 6 interleaved")
    assert result.sidecar["warnings"] == []


def test_random_lines_need_not_fill_the_centre():
    disc = Disc()
    truth = [CHANGES["off-resonance"](disc, frame) for frame in range(4)]
    masks = [(disc.rng.random(48) < 0.5) & (np.arange(48) != 27) for _ in truth]
    kspace = disc.acquire(truth, masks)
    known = error_of(solved(kspace, "echoes", maps=disc.maps), truth)
    assert error_of(solved(kspace, "echoes"), truth) < 1.5 * known + 0.01


def test_echoes_keep_their_phase_differences_whatever_the_jobs():
    disc = Disc(coils=4)
    truth = [CHANGES["off-resonance"](disc, frame) for frame in range(4)]
    kspace = interleaved(disc, truth, 2)
    result = solved(kspace, "echoes")
    phase, inside = result.phase.squeeze(), disc.image > 0.5
    wrong = np.exp(1j * (phase[..., 3] - phase[..., 0])) * truth[3].conj()
    assert np.abs(np.angle(wrong[inside])).mean() < 0.03
    assert np.array_equal(solved(kspace, "echoes", jobs=3).image, result.image)


@pytest.mark.parametrize("frames", [2, 4])
def test_frames_that_do_not_change_are_pooled(frames):
    disc = Disc(coils=4)
    truth = [disc.image] * frames
    result = solved(interleaved(disc, truth, 2), "repetitions")
    assert error_of(result, truth) < 0.025
    assert said(result.sidecar, "taken together")


def test_one_echo_with_a_full_centre_serves_the_others():
    disc = Disc()
    truth = [CHANGES["off-resonance"](disc, frame) for frame in range(3)]
    result = solved(disc.acquire(truth, [disc.lines(2, centre=width) for width in (0, 16, 0)]), "echoes")
    assert error_of(result, truth) < 0.03
    assert said(result.sidecar, "centre of another volume")


def test_frames_with_nothing_in_common_are_told():
    disc = Disc(coils=4)
    truth = [disc.image * (1 + np.sin(14 * disc.x + 3 * frame)) for frame in range(2)]
    assert said(solved(interleaved(disc, truth, 2), "repetitions").sidecar, "are in doubt", "warnings")


@pytest.mark.parametrize("counter", ["phase", "set", "contrast"])
def test_frames_may_be_on_any_counter(counter):
    exam = Exam(acceleration=2, repetitions=2, noise=0.005)
    exam.readouts = [
        altered(one, one.data * 1j**one.idx.repetition, repetition=0, **{counter: one.idx.repetition})
        for one in exam.readouts
    ]
    exam.save()
    assert exam.error_of(recon()) < 0.05


def test_a_long_series_is_read_about_once_for_all_its_frames(tmp_path):
    disc = Disc((16, 16), coils=4)
    np.save("scan.npy", interleaved(disc, [CHANGES["drift"](disc, frame) for frame in range(200)], 2))
    hints = parse_hints(None, None, "repetitions,coils,rows,cols", None, None, None, None, [])
    reads = []
    with open_stacks(Source(tmp_path / "scan.npy", hints=hints)) as (scan,):

        def read(volume, index):
            reads.append(volume)
            return scan.read(volume, index)

        counted = with_frame_references(replace(scan, read=read))
        centres = [next(iter(counted.references(volume, 0))) for volume in range(200)]
    assert all(centre is centres[0] for centre in centres)
    assert len(reads) < 250
