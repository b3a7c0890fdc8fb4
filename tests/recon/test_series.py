"""Series that are solved jointly: when they are, what it gains, and what it must keep."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.series import missed
from benchmarks.series import solved as solved_series
from benchmarks.series_subjects import acquire, anatomy_of, subjects
from mrrecon import reconstruct
from mrrecon.evaluation.trajectories import fourier_sum
from mrrecon.recon import plan
from mrrecon.recon.windows import OVERLAP, series_among, windows_of
from tests.support.answers import random_complex, relative_error
from tests.support.commands import info, mrrecon, read_output, recon, refusal, succeed
from tests.support.scans import write_image
from tests.support.series import Disc, error_of, said, solved

SEPARATE = {"series": "separate"}
AXES = "--axes repetitions,coils,rows,cols --jobs 1"


def cine(frames=6, centre=12, **options):
    """Simulate frames in which one insert changes, each with other lines. Returns k-space and truth."""
    disc = Disc(**{"noise": 0.04, "coils": 4} | options)
    truth = [disc.tissues(1, 0.6, 0.8 + 0.2 * np.sin(frame / 2), 0.25) for frame in range(frames)]
    masks = [disc.lines(99, 0, centre) | (disc.rng.random(disc.shape[1]) < 0.25) for _ in truth]
    return disc.acquire(truth, masks), truth


def save_cine(name="scan.npy", **options):
    kspace, truth = cine(**options)
    np.save(name, kspace)
    return truth


@pytest.mark.parametrize(
    ("axis", "centre"),
    [("echoes", 12), ("repetitions", 12), ("repetitions", 2)],
)
def test_an_undersampled_series_is_joined_and_comes_out_better(axis, centre):
    kspace, truth = cine(10 if centre < 12 else 6, centre)
    joint, separate = solved(kspace, axis), solved(kspace, axis, settings=SEPARATE)
    assert (joint.sidecar["series"], separate.sidecar["series"]) == ("joint", "separate")
    assert error_of(joint, truth) < 0.8 * error_of(separate, truth)
    assert not joint.sidecar["warnings"]
    assert all(0.4 < fit < 1.5 for fit in joint.sidecar["fit"])
    assert np.allclose(joint.log["cost"], joint.log["data"] + joint.log["penalty"])


@pytest.mark.parametrize(
    ("sampling", "axis", "wanted"),
    [
        ("full", "echoes", "separate"),
        ("partial Fourier", "echoes", "separate"),
        ("regular", "repetitions", "separate"),
        ("regular", "echoes", "joint"),
        ("interleaved", "repetitions", "joint"),
    ],
)
def test_auto_joins_neither_full_sampling_nor_a_regular_fmri_series(sampling, axis, wanted):
    disc = Disc(coils=4)
    masks = {
        "full": [disc.lines()] * 4,
        "partial Fourier": [np.arange(48) > 12] * 4,
        "regular": [disc.lines(3, 0, 12)] * 4,
        "interleaved": [disc.lines(3, first, 12) for first in range(4)],
    }
    result = solved(disc.acquire([disc.image] * 4, masks[sampling]), axis, settings={"iterations": 2})
    assert result.sidecar["series"] == wanted


@pytest.mark.parametrize("name", ["discs in one frame", "nothing in common"])
def test_change_is_neither_invented_nor_erased(name):
    subject = next(subject for subject in subjects(anatomy_of(None), 0) if subject.name == name)
    kspace = acquire(subject.truth, 4, 0.02, 0)
    found = [solved_series(kspace, series)[0] for series in ("auto", "separate")]
    assert not missed(*({"dB": subject.signal_to_error(each), **subject.figures(each)} for each in found))


def test_the_phase_of_each_echo_is_kept():
    disc = Disc(coils=4)
    step = np.exp(1j * (0.9 + disc.x))
    masks = [disc.lines(3, first, 12) for first in range(4)]
    result = solved(disc.acquire([disc.image * step**echo for echo in range(4)], masks), "echoes")
    errors = np.angle(np.exp(1j * np.diff(result.phase[:, :, 0])) / step[..., None])[disc.image > 0.5]
    assert result.sidecar["series"] == "joint"
    assert np.sqrt(np.mean(errors**2)) < 0.03


@pytest.mark.parametrize("delay", [0, 0.6])
def test_radial_frames_with_new_spokes_share_their_maps_and_delays(delay):
    disc = Disc(shape=(48, 48), coils=4)
    truth = [disc.tissues(1, 0.6, 0.4 + 0.1 * frame, 0.25) for frame in range(8)]
    angles = 1.9416 * np.arange(8 * 9).reshape(8, 9, 1)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    points = directions * np.arange(-48, 48)[:, None] / 96
    kspace = np.stack(
        [
            fourier_sum(image * disc.maps, at)
            for image, at in zip(truth, points + directions * delay / 96, strict=True)
        ]
    )
    kspace = (kspace + 3e-4 * np.abs(kspace).max() * random_complex(disc.rng, *kspace.shape)).astype(
        np.complex64
    )

    def error(settings):
        result = reconstruct(
            kspace,
            trajectory=points,
            matrix=(48, 48),
            axes="repetitions,coils,shots,samples",
            settings=settings,
            jobs=1,
        )
        image, wanted = result.image[:, :, 0], np.moveaxis(truth, 0, -1)
        return relative_error(image * wanted.sum() / image.sum(), wanted), result.sidecar

    joint, sidecar = error({})
    assert sidecar["series"] == "joint"
    assert not sidecar["warnings"]
    assert bool(said(sidecar, "Gradient delays")) == bool(delay)
    assert joint < (0.06 if delay else 0.7 * error(SEPARATE)[0])


def test_the_planes_of_a_3d_series_are_joined():
    disc = Disc(shape=(24, 24), coils=3, noise=0.03)
    centre = (np.abs(disc.x) < 0.5) & (np.abs(disc.y) < 0.5)
    truth = [disc.tissues(1, 0.6 * decay, 0.9, 0.25 * decay) for decay in (1, 0.8, 0.6, 0.5)]
    masks = [centre | (disc.rng.random(disc.shape) < 0.2) for _ in truth]
    planes = np.stack([disc.acquire(truth, masks) for _ in range(4)])
    kspace = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(planes, 0), axis=0, norm="ortho"), 0)
    np.save("scan.npy", kspace)
    axes = "rows,echoes,coils,cols,partitions"
    joint, separate = (
        recon(f"--jobs 1 --axes {axes} --slices 4:20 --set series={series}", "scan.npy")
        for series in ("auto", "separate")
    )
    wanted = np.broadcast_to(np.moveaxis(truth, 0, -1)[:, 4:20], joint.image.shape)
    assert joint.sidecar["series"] == "joint"
    assert relative_error(joint.image, wanted) < relative_error(separate.image, wanted)


def test_several_inputs_join_only_when_asked():
    kspace, truth = cine(4)
    for number, picture in enumerate(kspace):
        np.save(f"{number}.npy", picture * 10.0**number)
    options = "1.npy 2.npy 3.npy --axes coils,rows,cols --jobs 1"
    outputs = [recon(f"{options} --set series={series}", "0.npy") for series in ("auto", "joint")]
    alone, joint = (
        relative_error(each.image[:, :, 0] / 10.0 ** np.arange(4), np.moveaxis(truth, 0, -1))
        for each in outputs
    )
    assert [each.sidecar["series"] for each in outputs] == ["separate", "joint"]
    assert joint < alone


def test_a_spike_spoils_no_frame_of_a_joint_series():
    kspace, truth = cine()
    clean = error_of(solved(kspace, "repetitions"), truth)
    kspace[2, :, 30, 27] += np.array([3, -3, 3j, 3])
    result = solved(kspace, "repetitions")
    assert said(result.sidecar, "spike")
    assert error_of(result, truth) < 1.1 * clean


def test_empty_frames_stay_empty_and_edges_and_holdout_work():
    kspace, truth = cine()
    kspace[0], truth[0] = 0, 0 * truth[0]
    np.save("scan.npy", kspace)
    output = recon(f"{AXES} --edges --set tuning=holdout", "scan.npy")
    assert output.sidecar["series"] == "joint"
    assert 0.2 < output.sidecar["resolved"]["strength"] < 10
    assert not output.image[..., 0].any()
    assert relative_error(output.image[:, :, 0], np.moveaxis(truth, 0, -1)) < 0.06
    edges = output.beside("edges").get_fdata()
    assert edges.shape[3] == 24
    assert edges[..., 4:].min() < 0.2 < 0.9 < edges[..., 4:].max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-c artur --set series=joint", "artur solves each picture alone"),
        ("-c joint-edges --set series=separate", "always solves contrasts together"),
        ("--set series=joint --set lambda=0.1", "penalty of its own"),
        ("--set series=yes", "joint, separate or auto"),
    ],
)
def test_settings_that_cannot_be_obeyed_are_refused(options, message):
    save_cine()
    assert message in refusal(f"{AXES} {options}", "scan.npy", status=2)


def test_restore_refuses_a_joint_series():
    write_image(np.ones((8, 8)))
    assert "is for k-space" in refusal("--set series=joint", "image.nii", 2, command="restore")


@pytest.mark.parametrize("length", [1, 5, 32, 33, 46, 47, 500])
def test_windows_cover_a_series_with_bounded_size_and_overlap(length):
    hits = np.zeros(length, int)
    for window in (windows := windows_of(length)):
        hits[window] += 1
        assert len(hits[window]) <= 32
    assert (hits.min(), np.sum(hits == 2), hits.max() <= 2) == (1, OVERLAP * (len(windows) - 1), True)


def test_many_volumes_are_divided_along_their_longest_counter():
    counters = [{"contrast": echo, "repetition": frame} for frame in range(20) for echo in range(2)]
    assert series_among(counters) == [list(range(0, 40, 2)), list(range(1, 40, 2))]
    assert series_among(counters[:30]) == [list(range(30))]


def test_a_long_series_has_no_seam_and_the_same_bits_in_shards(monkeypatch):
    truth = save_cine(frames=60, shape=(24, 32), coils=2, centre=8)
    sizes, solve = [], plan.reconstruct_slice
    monkeypatch.setattr(
        plan, "reconstruct_slice", lambda *given: sizes.append(len(given[0])) or solve(*given)
    )
    whole = recon(f"{AXES} --phase", "scan.npy")
    assert sizes == [24, 24, 24]
    jumps = np.linalg.norm(np.diff(whole.image[:, :, 0] - np.moveaxis(truth, 0, -1)), axis=(0, 1))
    assert jumps.max() < 1.5 * np.median(jumps)

    succeed(f"recon scan.npy -o a.nii {AXES} --phase --shard 1/3")
    assert "--array=0,2" in succeed(f"submit scan.npy -o a.nii {AXES} --phase --tasks 3 --dry-run")
    assert "Resuming: 1 of 3 windows" in mrrecon(f"recon scan.npy -o a.nii {AXES} --phase --jobs 2").output
    assert np.array_equal(read_output("a.nii").image, whole.image)
    assert np.array_equal(read_output("a.nii").beside("phase").get_fdata(), whole.beside("phase").get_fdata())


def test_the_memory_estimate_covers_a_window_and_no_more():
    def estimate(frames):
        save_cine(frames=frames, shape=(64, 64), coils=2)
        return info(AXES, "scan.npy")["memory_mb"]

    assert estimate(2) < estimate(40) == estimate(120)


@pytest.fixture
def as_released(monkeypatch):
    """Run a command as the released version did, which never joined a series."""

    def run(line):
        with monkeypatch.context() as patched:
            patched.setattr("mrrecon.recon.run.join_series", lambda method, inputs, begun: inputs)
            succeed(line)

    return run


def test_a_sidecar_of_format_1_repeats_its_run_and_its_output_counts_as_finished(as_released):
    save_cine(frames=3)
    as_released(f"recon scan.npy -o old.nii {AXES}")
    record = json.loads(Path("old.json").read_text())
    del record["series"], record["config"]["series"]
    Path("format-1.json").write_text(json.dumps(record | {"format_version": 1}))
    assert np.array_equal(recon(f"{AXES} -c format-1.json", "scan.npy").image, read_output("old.nii").image)
    for config in ("", "-c format-1.json"):
        assert "already finished" in mrrecon(f"recon scan.npy -o old.nii {AXES} {config}").output

    succeed(f"recon scan.npy -o new.nii {AXES}")
    assert recon(f"{AXES} -c new.json", "scan.npy").sidecar["series"] == "joint"
    assert "other inputs or settings" in refusal(f"{AXES} -c format-1.json", "scan.npy", output="new.nii")


def test_a_run_goes_on_from_a_released_checkpoint_with_each_picture_alone(as_released):
    save_cine(frames=3)
    as_released(f"recon scan.npy -o a.nii {AXES} --shard 0/3")
    assert "Resuming: 1 of 3" in mrrecon(f"recon scan.npy -o a.nii {AXES}").output
    output = read_output("a.nii")
    assert output.sidecar["series"] == "separate"
    assert said(output.sidecar, "earlier version")
    assert np.array_equal(output.image, recon(f"{AXES} --set series=separate", "scan.npy").image)
