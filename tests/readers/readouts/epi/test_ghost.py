"""EPI with known faults must give the k-space that the signal equation gives without them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.epi_scans import SPACING_US, EpiScan
from benchmarks.ghost import image_error, opened, remaining_error
from mrrecon.errors import InputError
from mrrecon.fourier import to_image
from mrrecon.readers.hints import Hints
from mrrecon.readers.readouts.protocol import Space
from mrrecon.readers.readouts.scans import Measurement
from mrrecon.readers.readouts.table import Flag

FAULTLESS = EpiScan(delay=0, phase=0, noise=0)


def scan_of(readouts):
    (scan,) = Measurement(readouts, Hints(), None, None).scans()
    return scan


def with_encoding(readouts, **changes):
    encodings = (replace(readouts.protocol.encodings[0], **changes),)
    return replace(readouts, protocol=replace(readouts.protocol, encodings=encodings))


def conjugated(readouts):
    return replace(
        readouts,
        protocol=replace(readouts.protocol, needs_conjugation=True),
        read_samples=lambda rows: map(np.conj, readouts.read_samples(rows)),
    )


def error_of(scan, simulated, volume=0, index=0):
    data = scan.read(volume, index)
    return image_error(data.kspace, simulated.truth(index) * data.mask)


@pytest.mark.parametrize("ramps", [True, False])
def test_faultless_scan_is_regridded_exactly_and_gets_no_correction(ramps):
    simulated = replace(FAULTLESS, ramps=ramps)
    data = opened(simulated).read(0, 0)
    assert data.mask.all()
    assert not data.findings
    if ramps:
        # Removing the oversampling changes the outermost samples, as it does in any Cartesian scan.
        inner = (data.kspace - simulated.truth())[:, 4:-4]
        assert np.linalg.norm(inner) < 0.005 * np.linalg.norm(simulated.truth())
    assert image_error(data.kspace, simulated.truth()) < 0.02


def test_noise_scan_has_the_level_of_the_regridded_noise():
    simulated = replace(FAULTLESS, size=64, coils=8)
    noisy = opened(replace(simulated, noise=0.1), "ghost")
    noise = noisy.read(0, 0).kspace - opened(simulated, "ghost").read(0, 0).kspace
    assert noisy.noise.std() == pytest.approx(noise.std(), rel=0.02)
    assert noise.std() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("navigators", [True, False])
@pytest.mark.parametrize(
    "changes",
    [
        {"delay": -2.5, "phase": -1.1, "gain_slope": 0.1},
        {"ramps": False},
        {"fov_mm": 130, "phase": 1.0},
        {"fov_mm": 130, "phase": -1.0, "coils": 1},
        {"fov_mm": 600, "centre_mm": (0, 180)},
        {"fov_mm": 300, "phase": 2.8},
        {"skipped": 16, "descending": True},
        {"acceleration": 2, "skipped": 10},
        {"acceleration": 3, "coils": 8},
        {"shots": 3, "shot_phase": 0.4, "shot_delay": 0.2, "size": 60},
        {"navigator_bias": 0.3},
    ],
    ids=str,
)
def test_ghost_is_removed_and_the_image_stays_in_place(changes, navigators):
    simulated = EpiScan(navigators=navigators, **changes)
    error, has_warning = remaining_error(simulated)
    assert error < 0.02 < 0.1 < remaining_error(simulated, "ghost")[0]
    assert not has_warning


def test_phase_correction_lines_align_shots_of_any_phase_and_each_coil():
    simulated = EpiScan(shots=4, shot_phase=3, shot_delay=0.5, coil_phase=0.2)
    assert remaining_error(simulated)[0] < 0.01
    assert sum("shots" in finding.text for finding in opened(simulated).read(0, 0).findings) == 1


def test_segment_counter_names_shots_whose_lines_are_stored_in_order():
    simulated = EpiScan(shots=2, shot_phase=0.8, navigators=False, seed=2)
    readouts = simulated.readouts()
    order = np.argsort(readouts.table.line, kind="stable")
    columns = {name: values[order] for name, values in vars(readouts.table).items()}
    table = replace(readouts.table, **columns | {"segment": columns["segment"] // 2})
    scan = scan_of(
        replace(readouts, table=table, read_samples=lambda rows: readouts.read_samples(order[rows]))
    )
    assert error_of(scan, simulated) < 0.03


@pytest.mark.parametrize("navigators", [True, False])
def test_each_image_of_a_series_has_its_own_correction_whatever_was_read_before(navigators):
    simulated = EpiScan(slices=2, repetitions=4, echoes=2, averages=2, drift=0.15, navigators=navigators)
    whole, shard = opened(simulated), opened(simulated)
    for volume, index in np.ndindex(8, 2):
        expected = simulated.truth(index) * 0.7 ** (volume % 2)
        assert image_error(whole.read(volume, index).kspace, expected) < 0.03
    assert np.array_equal(shard.read(7, 1).kspace, whole.read(7, 1).kspace)


def test_opening_a_long_series_reads_no_more_than_opening_a_short_one():
    def rows_read(repetitions):
        readouts, counts = EpiScan(size=32, coils=1, repetitions=repetitions).readouts(), []
        scan_of(
            replace(
                readouts, read_samples=lambda rows: counts.append(len(rows)) or readouts.read_samples(rows)
            )
        )
        return sum(counts)

    assert rows_read(30) == rows_read(2)


@pytest.mark.parametrize("reference", ["epi", "flash"])
def test_reference_scan_is_corrected_by_itself_and_stays_out_of_the_image(reference):
    simulated = EpiScan(acceleration=2, reference=reference, shot_phase=1)
    scan = opened(simulated)
    (calibration,) = scan.references(0, 0)
    assert (calibration.mask[0].sum(), scan.read(0, 0).mask[0].sum()) == (24, 24)
    assert image_error(calibration.kspace, simulated.truth() * calibration.mask) < 0.03
    assert error_of(scan, simulated) < 0.03


def test_slab_is_corrected_from_its_central_partition():
    simulated = EpiScan(partitions=4)
    scan = opened(simulated)
    found = np.abs([to_image(scan.read(0, plane).kspace) for plane in range(scan.slices)])
    expected = np.abs([to_image(simulated.truth(index)) for index in range(4)]).transpose(2, 1, 3, 0)
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


@pytest.mark.parametrize("stored", [lambda readouts: readouts, conjugated], ids=["plain", "conjugated"])
def test_shift_by_a_constant_frequency_is_completed_on_the_ramps(stored):
    simulated = replace(FAULTLESS, centre_mm=(30, 0), fov_mm=260, shifted_by_frequency=True)
    readouts = stored(simulated.readouts())
    train = replace(readouts.protocol.encodings[0].echo_train, shifted_by_frequency=False)
    unaware = scan_of(with_encoding(readouts, echo_train=train))
    assert error_of(scan_of(readouts), simulated) < 0.015 < 0.03 < error_of(unaware, simulated)


def test_ghost_that_stays_gets_a_warning_with_its_size():
    (finding,) = opened(EpiScan(size=64, fov_mm=400, delay=0, phase=0.6), "ghost").read(0, 0).findings
    assert finding.is_warning
    assert finding.size == pytest.approx(np.tan(0.3), rel=0.15)


@pytest.mark.parametrize("navigators", [True, False])
@pytest.mark.parametrize("coils", [1, 4])
def test_noise_or_zeros_alone_get_no_warning(navigators, coils):
    readouts = EpiScan(noise=1e3, navigators=navigators, coils=coils).readouts()
    empty = replace(readouts, read_samples=lambda rows: map(np.zeros_like, readouts.read_samples(rows)))
    assert not any(finding.is_warning for finding in scan_of(readouts).read(0, 0).findings)
    assert not scan_of(empty).read(0, 0).findings


@pytest.mark.parametrize("stored", [lambda readouts: readouts, conjugated], ids=["plain", "conjugated"])
@pytest.mark.parametrize("descending", [False, True])
def test_sidecar_predicts_the_shift_of_an_off_resonance(descending, stored):
    simulated = EpiScan(fov_mm=400, descending=descending, coils=1)

    def centroid(off_resonance_hz):
        scan = scan_of(stored(replace(simulated, off_resonance_hz=off_resonance_hz).readouts()))
        power = (np.abs(to_image(scan.read(0, 0).kspace)) ** 2).sum(axis=(0, 1))
        return power @ np.arange(48) / power.sum()

    stated = scan_of(stored(simulated.readouts())).parameters
    sign = {"j": 1, "j-": -1}[stated.phase_encoding_direction]
    assert centroid(100) - centroid(0) == pytest.approx(
        sign * 100 * stated.effective_echo_spacing_s * 48, rel=0.02
    )


def test_readout_time_counts_shots_undersampling_and_the_matrix_of_the_output():
    readouts = EpiScan(shots=2, acceleration=2, skipped=8).readouts()
    # The output has 5/6 of the encoded field of view, in voxels of half the size.
    stated = scan_of(with_encoding(readouts, recon=Space((48, 80, 1), (240, 200, 5)))).parameters
    assert stated.effective_echo_spacing_s == pytest.approx(SPACING_US / 1e6 / 4 * 6 / 5)
    assert stated.total_readout_time_s == pytest.approx(79 * stated.effective_echo_spacing_s)


def test_volumes_with_opposite_blips_name_no_direction():
    readouts = EpiScan(repetitions=2).readouts()
    table = readouts.table
    lines = np.where(
        (table.repetition == 1) & ~readouts.flagged(Flag.PHASE_CORRECTION), 47 - table.line, table.line
    )
    assert (
        scan_of(replace(readouts, table=replace(table, line=lines))).parameters.phase_encoding_direction
        is None
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda k: k[:-2], "should all have 94 samples"),
        (lambda k: 3 * k, "do not cover its 48 pixels"),
        (lambda k: np.nan * k, "do not cover its 48 pixels"),
    ],
)
def test_echo_train_that_does_not_fit_the_readouts_is_refused(change, message):
    readouts = EpiScan().readouts()
    train = readouts.protocol.encodings[0].echo_train
    with pytest.raises(InputError, match=message):
        scan_of(
            with_encoding(
                readouts, echo_train=replace(train, forward_k=tuple(change(np.array(train.forward_k))))
            )
        )
