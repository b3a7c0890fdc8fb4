"""A Siemens EPI scan is regridded by the ramps in its header."""

from contextlib import ExitStack

import numpy as np
import pytest

from mrrecon.readers.source import open_scan
from tests.support.commands import recon, refusal
from tests.support.outside import real_scan
from tests.support.siemens import DAT, SiemensExam, changed

RAMP_US, FLAT_US, DELAY_US, SAMPLES = 120, 300, 20, 128
LOBE_US = 2 * RAMP_US + FLAT_US


def echo_planar(mode=2, shots=1, **changes):
    """Make an EPI scan from the signal equation, 30 mm off centre along the readout."""
    exam = SiemensExam(centre_mm=(0, 30, 0), fov_mm=(288, 240), **changes)
    fine = np.linspace(0, LOBE_US, 5401)
    gradient = np.minimum(np.minimum(fine, LOBE_US - fine) / RAMP_US, 1)
    gradient = gradient if mode == 2 else np.sin(np.pi / 2 * gradient)
    area = np.r_[0, np.cumsum(gradient[1:] + gradient[:-1]) / 20]
    duration = LOBE_US - 2 * DELAY_US
    times = DELAY_US + (np.arange(SAMPLES) + 0.5) * duration / SAMPLES
    per_area = 96 / np.ptp(np.interp([DELAY_US, LOBE_US - DELAY_US], fine, area))
    k, steady = per_area * (np.interp(times, fine, area) - area[-1] / 2), per_area * (times - LOBE_US / 2)

    def played(block, backward, *flags, **fields):
        profile = np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(block.data.conj(), -1)), -1)
        # The object lies 5 pixels from the isocentre, and the receiver takes that off at a steady rate.
        turns = (np.outer(np.arange(96) - 48 + 5, k) - 5 * steady) / 96 * (-1 if backward else 1)
        data = (profile @ np.exp(-2j * np.pi * turns)).conj() * np.exp(0.3j * backward)
        return changed(block, *flags, *["REFLECT"] * backward, data=data, centres=(64, 20, 0), **fields)

    lines, exam.blocks = exam.blocks, []
    for number, (start, shot) in enumerate((s, n) for s in range(0, len(lines), 40) for n in range(shots)):
        ticks = 100 * number
        for backward in (True, False, True):
            exam.blocks.append(played(lines[start + 20], backward, "PHASCOR", "RTFEEDBACK", ticks=ticks))
        train = lines[start + shot : start + 40 : shots]
        exam.blocks += [played(one, n % 2 == 1, Seg=n % 2, ticks=ticks) for n, one in enumerate(train)]
    exam.twix.derived |= {
        "alRegridMode": mode,
        "alRegridRampupTime": RAMP_US,
        "alRegridRampdownTime": RAMP_US,
        "alRegridFlattopTime": FLAT_US,
        "alRegridDelaySamplesTime": DELAY_US,
        "aflRegridADCDuration": float(duration),
        "lEchoSpacing": LOBE_US,
    }
    return exam


@pytest.mark.parametrize("mode", [2, 4], ids=["trapezoid", "sine"])
def test_ramp_sampled_scan_off_centre_is_the_phantom(mode):
    exam = echo_planar(mode)
    exam.save_dat()
    output = recon("-c zero-filled", DAT)
    assert exam.error_of(output) < 0.02
    assert output.sidecar["EffectiveEchoSpacing"] == pytest.approx(LOBE_US * 1e-6)


@pytest.mark.parametrize(("shots", "interval"), [(1, 0.25), (2, 0.5)])
def test_time_between_volumes_counts_all_their_shots(shots, interval):
    echo_planar(shots=shots, repetitions=3).save_dat()
    assert recon("-c zero-filled", DAT).header.get_zooms()[3] == pytest.approx(interval)


def test_ramps_that_make_no_sense_are_refused():
    exam = echo_planar()
    exam.twix.derived["alRegridFlattopTime"] = 3
    exam.save_dat()
    assert "alRegrid" in refusal(scan=DAT)


def test_real_ramps_agree_with_twixtools():
    import twixtools

    path = real_scan("vendor/siemens-ve11-epi.dat")
    (scan,) = twixtools.read_twix(str(path), parse_pmu=False, parse_geometry=False, verbose=False)
    with ExitStack() as files:
        (encoding,) = open_scan(path, None, files).protocol.encodings
    theirs = twixtools.recon_helpers.calc_regrid_traj(scan["hdr"]) * encoding.encoded.fov_mm[0]
    assert np.allclose(encoding.echo_train.forward_k, theirs, atol=0.02)
