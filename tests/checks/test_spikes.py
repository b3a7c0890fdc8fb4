import numpy as np
import pytest

from mrrecon.checks.spikes import despiked
from mrrecon.scan import Slice
from tests.support.answers import centred_fft, random_complex, relative_error
from tests.support.commands import recon
from tests.support.scans import Exam, altered
from tests.support.spoilt import Subject, corrections


def add_spike(subject, place, share):
    pattern = np.exp(2j * np.arange(len(subject.kspace)) ** 2) / np.sqrt(len(subject.kspace))
    subject.kspace[:, *place] += share * np.linalg.norm(subject.truth) * pattern


@pytest.mark.parametrize(
    ("scan", "places", "share"),
    [
        ({}, [(10, 46)], 0.2),
        ({}, [(0, 0), (63, 54), (41, 33)], 0.3),
        ({}, [(20, 8)], 30),
        ({"coils": 1, "step": 1, "matrix": (63, 55)}, [(50, 11)], 0.1),
        ({"spokes": 60, "matrix": (48, 48)}, [(7, 20)], 0.3),
    ],
    ids=["one", "three", "above the peak", "one coil", "radial"],
)
def test_spikes_are_removed_and_recorded(scan, places, share):
    subject = Subject(**scan)
    clean = subject.recon()
    for place in places:
        add_spike(subject, place, share)
    mended = subject.recon()
    assert mended.error < 1.1 * clean.error
    assert len(corrections(mended, "spikes")) == 1
    assert not mended.sidecar["warnings"]
    assert not corrections(clean, "spikes")


def test_a_spike_among_strong_samples_is_found_in_the_residual():
    subject = Subject(coils=8)
    clean = subject.recon()
    add_spike(subject, (36, 24), 0.03)
    assert despiked(Slice(subject.kspace.astype(np.complex64), subject.mask)).findings == ()
    mended, kept = subject.recon(), subject.recon("--no-correct spikes")
    assert corrections(mended, "spikes")
    assert mended.error - clean.error < 0.25 * (kept.error - clean.error)


def test_a_spike_that_is_left_in_gets_a_warning():
    subject = Subject()
    add_spike(subject, (10, 46), 0.2)
    output = subject.recon("--no-correct spikes")
    assert output.error > 0.05
    assert "spike" in output.sidecar["warnings"][0]
    assert not corrections(output, "spikes")


@pytest.mark.parametrize("samples", [[20], [21], [70, 71]], ids=["on a sample", "between two", "a burst"])
@pytest.mark.parametrize("slab", [0, 1], ids=["2D", "3D"])
def test_a_spike_in_an_oversampled_readout_leaves_no_side_lobes(samples, slab):
    exam = Exam(noise=0.005, slices=1 + 15 * slab, slab_oversampling=slab, thickness_mm=8, spacing_mm=8)
    exam.save()
    clean = recon("-c zero-filled").image
    data = np.array(exam.readouts[12].data)
    data[:, samples] += 0.3 * np.linalg.norm(clean) * np.array([[1], [1j], [-0.5], [0.2]])
    exam.readouts[12] = altered(exam.readouts[12], data)
    exam.save()
    assert relative_error(recon("-c zero-filled --no-correct spikes").image, clean) > 0.1
    assert relative_error(recon("-c zero-filled").image, clean) < 0.01


def test_a_spike_far_above_the_peak_is_not_taken_for_the_centre_line():
    exam = Exam(noise=0.005)
    exam.save()
    clean = recon()
    data = np.array(exam.readouts[8].data)
    data[:, 20] += 1000
    exam.readouts[8] = altered(exam.readouts[8], data)
    exam.save()
    output = recon()
    assert relative_error(output.image, clean.image) < 0.01
    assert not output.sidecar["warnings"]


def test_a_spike_among_scattered_points_becomes_a_gap(rng):
    subject = Subject(step=1)
    mask = rng.random(subject.mask.shape) < 0.4
    mask[24:40, 20:36] = mask[8, 9] = True
    add_spike(subject, (8, 9), 0.2)
    mended = despiked(Slice((subject.kspace * mask).astype(np.complex64), mask))
    assert np.argwhere(mended.mask != mask).tolist() == [[8, 9]]
    assert not mended.kspace[:, 8, 9].any()


@pytest.mark.parametrize("kind", ["tags", "a filled field", "an echo off centre", "a rectangle", "noise"])
@pytest.mark.parametrize("step", [1, 3])
def test_true_peaks_of_kspace_are_left_alone(kind, step, rng):
    subject = Subject(step=step)
    rows, cols = np.indices(subject.truth.shape)
    images = {
        "tags": subject.coils * (1 + np.cos(2 * np.pi * (rows / 8 + cols * 15 / 56))),
        "a filled field": np.ones((1, *rows.shape)),
        "an echo off centre": np.exp(2j * np.pi * rows * 7 / 64)[None] * (1 + subject.truth),
        "a rectangle": ((np.abs(rows - 32) < 16) & (np.abs(cols - 28) < 14))[None] * 1.0,
        "noise": np.zeros((1, *rows.shape)),
    }[kind]
    kspace = (centred_fft(images) + 0.002 * random_complex(rng, *images.shape)) * subject.mask
    data = Slice(kspace.astype(np.complex64), subject.mask)
    assert despiked(data) is data


def test_a_shower_of_spikes_gets_a_warning(rng):
    subject = Subject(coils=1, step=1, matrix=(128, 128))
    for row, col in np.ndindex(4, 7):
        add_spike(subject, (3 + 12 * row, 5 + 17 * col), 0.05)
    assert "too many spikes" in subject.warning("-c zero-filled")


def test_noise_among_sparse_points_is_no_spike():
    rng = np.random.default_rng(0)
    for _ in range(20):
        mask = rng.random((128, 128)) < 0.02
        data = Slice((random_complex(rng, 1, 128, 128) * mask).astype(np.complex64), mask)
        assert despiked(data) is data
