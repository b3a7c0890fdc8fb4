"""Each kind of Pulseq sequence gives the object, in its place, from a scan whose header says nothing."""

from itertools import product

import numpy as np
import pypulseq as pp
import pytest

from tests.support.commands import recon, refusal
from tests.support.pulseq import (
    FOV,
    LINES,
    SYSTEM,
    N,
    Sequence,
    error_in_patient,
    error_in_sequence,
    gradient_echo,
)

PLAIN = "-c zero-filled --jobs 1"


def assert_right(sequence, shape=(N, N, 1), options=PLAIN, limit=0.01, **scanning):
    sequence.save(**scanning)
    output = recon(options)
    assert output.image.shape == shape
    for volume in range(shape[3] if len(shape) > 3 else 1):
        assert error_in_patient(output, volume) < limit
    assert output.sidecar["warnings"] == []
    return output


def strengths(output):
    return output.image.max(axis=(0, 1, 2)) / output.image.max()


ORDERS = {
    "falling": [-line for line in LINES],
    "centric": sorted(LINES, key=abs),
    "straddling": [line + 0.5 for line in LINES],
    "partial Fourier": range(-8, N // 2),
}


@pytest.mark.parametrize("order", ORDERS)
def test_lines_in_any_order(order):
    assert_right(gradient_echo(ORDERS[order]))


def test_oversampling_on_both_axes_and_an_asymmetric_echo():
    sequence = Sequence()
    for line in range(-18, 18):
        sequence.excite()
        sequence.move((-10, line / 1.5, 0))
        sequence.read(steps=20, samples=40)
    assert assert_right(sequence).header.get_zooms() == pytest.approx((10, 10, 5))


def test_bipolar_echoes_and_their_timing():
    output = assert_right(sequence := gradient_echo(echoes=3), (N, N, 1, 3))
    assert strengths(output) == pytest.approx([1, 0.5, 0.25], abs=0.01)
    _, _, excitations, _, times = sequence.seq.calculate_kspace()
    assert output.sidecar["EchoTime"] == pytest.approx(
        times[: 3 * N].reshape(3, N).mean(1) - excitations[0], abs=1e-6
    )
    assert output.sidecar["RepetitionTime"] == pytest.approx(excitations[1] - excitations[0])
    assert output.sidecar["FlipAngle"] == 20
    assert "InversionTime" not in output.sidecar


def test_echo_that_misses_the_grid_of_the_first_keeps_its_phase():
    sequence = Sequence()
    for line in LINES:
        sequence.line(line)
        sequence.move((0.3, 0, 0))
        sequence.read((-1, 0, 0))
    output = assert_right(sequence, (N, N, 1, 2), f"{PLAIN} --phase")
    phase, bright = output.beside("phase").get_fdata(), output.image[..., 0] > 0.2 * output.image.max()
    assert np.abs(np.angle(np.exp(1j * np.diff(phase)))[bright]).max() < 0.02


def test_interleaved_slices_with_gaps():
    sequence = gradient_echo(depths=(0.008, -0.008, 0.0, -0.016))
    assert assert_right(sequence, (N, N, 4)).header.get_zooms()[2] == pytest.approx(8, abs=0.01)


def test_slices_keep_their_order_and_spacing_without_an_orientation():
    gradient_echo(depths=(0.008, -0.008, 0.0)).save(oriented=False)
    assert error_in_sequence(recon(PLAIN)) < 0.01


def test_slab_off_centre():
    sequence = Sequence((FOV, FOV, 0.16))
    for partition, line in product(range(-6, 6), range(-8, 8)):
        sequence.excite(0.02, thickness=0.15, is_slab=True)
        sequence.move((-0.6 * N, line, 1.5 * partition))
        sequence.read()
    assert_right(sequence, (N, 16, 12), limit=0.02)


def test_readout_along_y_claims_no_orientation_in_an_ismrmrd_file():
    sequence = Sequence()
    for line in LINES:
        sequence.excite()
        sequence.move((line, 0.6 * N, 0))
        sequence.read((0, -1, 0))
    sequence.save()
    output = recon(PLAIN)
    assert "cannot be placed" in output.messages
    output.image = output.image.swapaxes(0, 1)
    assert error_in_sequence(output) < 0.01


@pytest.mark.parametrize("calibration", ["unlabelled", "embedded", "separate"])
def test_undersampling_with_noise_dummies_and_calibration(calibration):
    sequence = Sequence()
    sequence.acquire(pp.make_adc(256, dwell=5e-5), strength=0)
    sequence.excite()
    for line in range(-6, 6) if calibration == "separate" else ():
        sequence.label(REF=1)
        sequence.line(line, strength=3)
    for line in LINES:
        if line % 2 == 0 or (abs(line + 0.5) < 6 and calibration != "separate"):
            if calibration != "unlabelled":
                sequence.label(REF=line % 2)
            sequence.line(line)
    # With the true maps the error is below 0.001. Estimated ones cost more where the centre is undersampled.
    assert_right(sequence, options="--jobs 1", limit=0.05 if calibration == "separate" else 0.03, coils=2)


@pytest.mark.parametrize(
    ("loop", "second", "volumes"),
    [("outer", 1, 2), ("inner", 1, 1), ("inner", 0.5, 2), ("AVG", 1, 1), ("runs", 1, 2)],
)
def test_lines_that_are_visited_again(loop, second, volumes):
    sequence, visits = Sequence(), list(product(LINES, range(1 if loop == "runs" else 2)))
    for line, visit in visits if loop == "inner" else sorted(visits, key=lambda pair: pair[1]):
        if loop == "AVG":
            sequence.label(AVG=visit)
        sequence.line(line, strength=second**visit)
    readouts = sequence.readouts() * (2 if loop == "runs" else 1)
    output = assert_right(sequence, (N, N, 1, 2)[: 2 + volumes], readouts=readouts)
    if loop == "outer":
        assert output.header.get_zooms()[3] == pytest.approx(sequence.seq.duration()[0] / 2)


def test_unlabelled_reference_of_another_contrast_is_warned_of():
    sequence = gradient_echo(range(-3, 3), strength=2)
    for line in LINES:
        sequence.line(line)
    sequence.save()
    assert "repeat a line" in recon(PLAIN).sidecar["warnings"][0]


@pytest.mark.parametrize("old_format", [False, True])
def test_inversion_prepared_spin_echo_train(old_format):
    sequence = Sequence()
    for shot in range(6):
        sequence.seq.add_block(pp.make_block_pulse(np.pi, duration=4e-4, use="inversion"), pp.make_delay(0.1))
        sequence.excite(flip=90)
        sequence.move((0.6 * N, 0, 20))
        for line in LINES[shot::6]:
            sequence.pulse(160, "refocusing")
            sequence.move((0, line, 20))
            sequence.read()
            sequence.move((0, -line, 20))
    sequence.save()
    sequence.write(v141_compat=old_format)
    output = recon(PLAIN)
    assert error_in_patient(output) < 0.01
    assert output.sidecar["InversionTime"] == pytest.approx(sequence.seq.rf_times()[0][0] - 2e-4, abs=2e-6)


@pytest.mark.parametrize(("shots", "navigators", "on_ramps"), [(1, 0, False), (1, 3, True), (2, 3, True)])
def test_epi(shots, navigators, on_ramps):
    sequence, steps = Sequence(), N / 1.2 if on_ramps else N
    for _, shot, depth in product(range(2), range(shots), (0.0, 0.01)):
        sequence.excite(depth)
        sequence.move((-0.6 * steps, 0, 0))
        for echo, blip in enumerate([0] * navigators + [shot - N // 2] + [shots] * (N // shots - 1)):
            sequence.move((0, blip, 0), 4e-4)
            sequence.read(((-1) ** echo, 0, 0), steps, 48, on_ramps=on_ramps)
    # A delay of the receiver, and a phase, that differ with the direction make a ghost.
    readouts, length = sequence.readouts(coils=2), navigators + N // shots
    readouts = [
        (data * np.complex64(np.exp(0.4j * (n % length % 2))), dwell)
        for n, (data, dwell) in enumerate(readouts)
    ]
    output = assert_right(sequence, (N, N, 2, 2), limit=0.03, readouts=readouts)
    assert output.sidecar["EffectiveEchoSpacing"] == pytest.approx(2.08e-3 / shots)
    assert (f"{12 * shots} phase correction" in output.messages) == bool(navigators)


def spokes(angles, partitions=(0,), echoes=1, fov=(FOV, FOV, 0.16)):
    sequence = Sequence(fov)
    for angle, partition in product(angles, partitions):
        direction = np.array([np.cos(angle), np.sin(angle), 0])
        sequence.excite(None if len(partitions) > 1 else 0.0)
        sequence.move(-0.6 * N * direction + [0, 0, 1.5 * partition])
        for echo in range(echoes):
            sequence.read((-1) ** echo * direction, samples=2 * N, strength=0.5**echo)
    return sequence


def test_opposite_spokes_are_one_image_and_bipolar_ones_are_echoes():
    output = assert_right(spokes(np.arange(60) * np.pi / 30, echoes=2), (N, N, 1, 2), "--jobs 1", 0.03)
    assert strengths(output) == pytest.approx([1, 0.5], abs=0.02)


def test_stack_of_stars():
    assert_right(spokes(np.arange(20) * np.pi / 20, range(-5, 5)), (N, N, 10), limit=0.12)


def test_spiral_in_segments():
    sequence, time = Sequence(), np.linspace(0, 1, 401)
    for arm in range(4):
        k = N / 2 / FOV * np.sin(np.pi * time / 2) ** 2
        gradient = np.diff(k * np.exp(2j * np.pi * (4 * k / k.max() + arm / 4))) / 1e-5
        arms = [
            pp.make_arbitrary_grad(axis, part, first=0, last=0, system=SYSTEM)
            for axis, part in (("x", gradient.real), ("y", gradient.imag))
        ]
        sequence.excite()
        sequence.acquire(pp.make_adc(800, dwell=5e-6), *arms)
    assert_right(sequence, options="--jobs 1", limit=0.03, segments=4)


def test_kinds_that_are_not_supported_are_refused():
    spectroscopy, ball = Sequence(), Sequence()
    spectroscopy.excite()
    spectroscopy.acquire(pp.make_adc(64, dwell=1e-4))
    for direction in np.eye(3):
        ball.excite(None)
        ball.read(direction)
    bands = Sequence()
    for line in LINES:
        rf, select, rephase = pp.make_sinc_pulse(
            0.2, duration=6e-4, slice_thickness=0.005, system=SYSTEM, return_gz=True
        )
        rf.signal = rf.signal * np.cos(2 * np.pi * select.amplitude * 0.02 * (rf.t - 3e-4))
        bands.seq.add_block(rf, select)
        bands.seq.add_block(rephase)
        bands.move((-0.6 * N, line, 0))
        bands.read()
    kinds = {
        "spectroscopy": spectroscopy,
        "3D trajectory": ball,
        "no phase encoding": gradient_echo([0, 0]),
        "simultaneous multi-slice": bands,
    }
    for cause, sequence in kinds.items():
        sequence.save()
        assert cause in refusal()
