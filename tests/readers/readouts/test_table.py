"""A reader for a new vendor needs only a table of readouts and a protocol. These come from plain arrays."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mrrecon
from mrrecon.errors import InputError
from mrrecon.readers.hints import Hints
from mrrecon.readers.readouts.messages import Vocabulary
from mrrecon.readers.readouts.protocol import CalibrationMode, Encoding, ScanProtocol, Space
from mrrecon.readers.readouts.scans import Measurement
from mrrecon.readers.readouts.table import Flag, Readouts, ReadoutTable
from tests.support.answers import centred_fft, centred_ifft, random_complex

# A sagittal plane, turned about its normal.
READ, PHASE, NORMAL = np.array([[0, 0.6, 0.8], [0, -0.8, 0.6], [1, 0, 0]])
DIRECTIONS = {"read_direction": READ, "phase_direction": PHASE, "slice_direction": NORMAL}
CENTRE = np.array([7.0, -11, 5])
PLANE = Space((16, 12, 1), (160, 120, 4))


def readouts_of(samples, encoding, **columns):
    """What a reader yields, for `samples` (readouts, coils, samples) that are in memory."""
    length, coils, count = samples.shape
    columns = {"coils": coils, "samples": count, "centre_sample": count // 2} | columns
    return Readouts(
        path=Path("scan.raw"),
        format="arrays",
        protocol=ScanProtocol((encoding,)),
        table=ReadoutTable.from_columns(length, **columns),
        read_samples=lambda rows: iter(samples[rows].astype(np.complex64)),
    )


def scan_of(readouts):
    (scan,) = Measurement(readouts, Hints(), noise=None, trajectory=None).scans()
    return scan


def as_lps(affine, voxel):
    return (affine @ (*voxel, 1))[:3] * (-1, -1, 1)


def test_table_of_plain_arrays_gives_the_kspace_and_the_affine_of_a_multi_slice_scan(rng):
    """Three interleaved slices with two echoes, in any order, oversampled and with partial Fourier."""
    images = 1 + 0.2 * random_complex(rng, 2, 3, 4, 16, 12)
    oversampled = centred_fft(np.pad(images, [(0, 0)] * 3 + [(8, 8), (0, 0)]))
    echo, place, column = rng.permutation(np.argwhere(np.ones((2, 3, 12)) * (np.arange(12) >= 2))).T
    encoding = Encoding(Space((32, 12, 1), (320, 120, 4)), PLANE, centres=(4, None))
    readouts = readouts_of(
        oversampled[echo, place, :, :, column],
        encoding,
        line=column - 2,
        slice=np.array([0, 2, 1])[place],
        echo=echo,
        position=CENTRE + 5 * place[:, None] * NORMAL,
        **DIRECTIONS,
    )

    scan = scan_of(readouts)

    assert (scan.image_shape, scan.coils) == ((16, 12, 3), 4)
    assert scan.volumes == ({"contrast": 0}, {"contrast": 1})
    assert not scan.guesses + scan.warnings
    acquired = np.broadcast_to(np.arange(12) >= 2, (16, 12))
    for volume, index in np.ndindex(2, 3):
        data = scan.read(volume, index)
        assert np.array_equal(data.mask, acquired)
        np.testing.assert_allclose(data.kspace, centred_fft(images[volume, index]) * acquired, atol=1e-5)
    assert scan.geometry.oriented
    for x, y, z in [(8, 6, 0), (0, 0, 0), (15, 3, 2), (2, 11, 1)]:
        expected = CENTRE + 10 * (x - 8) * READ + 10 * (y - 6) * PHASE + 5 * z * NORMAL
        np.testing.assert_allclose(as_lps(scan.geometry.affine, (x, y, z)), expected, atol=1e-9)


@pytest.mark.parametrize("needs_conjugation", [False, True])
def test_point_in_a_slab_appears_where_the_signal_equation_puts_it(needs_conjugation):
    slab = Space((16, 12, 8), (160, 120, 40))
    point = CENTRE + 30 * READ - 20 * PHASE + 10 * NORMAL
    line, partition = np.indices((12, 8)).reshape(2, -1)
    k = (
        np.multiply.outer((np.arange(16) - 8) / 160, READ)
        + np.multiply.outer((line - 6) / 120, PHASE)[:, None]
        + np.multiply.outer((partition - 4) / 40, NORMAL)[:, None]
    )
    signal = np.exp(-2j * np.pi * k @ (point - CENTRE))[:, None]
    readouts = readouts_of(
        signal.conj() if needs_conjugation else signal,
        Encoding(slab, slab, centres=(6, 4)),
        line=line,
        partition=partition,
        position=CENTRE,
        **DIRECTIONS,
    )
    protocol = replace(readouts.protocol, vendor="Acme", needs_conjugation=needs_conjugation)

    scan = scan_of(replace(readouts, protocol=protocol))

    image = np.abs([centred_ifft(scan.read(0, plane).kspace[0]) for plane in range(scan.slices)])
    brightest = np.unravel_index(image.argmax(), image.shape)
    np.testing.assert_allclose(as_lps(scan.geometry.affine, brightest), point, atol=1e-9)
    assert any(guess.startswith("Acme k-space is conjugated") for guess in scan.guesses) == needs_conjugation


def test_flags_keep_noise_navigators_and_a_reference_scan_out_of_the_image(rng):
    kspace, reference = centred_fft(1 + 0.2 * random_complex(rng, 2, 4, 16, 12))
    noise, navigator = random_complex(rng, 2, 1, 4, 16)
    lines, reference_lines = kspace.transpose(2, 0, 1), reference.transpose(2, 0, 1)
    readouts = readouts_of(
        np.concatenate([noise, navigator, reference_lines[2:10], lines[::2]]),
        Encoding(PLANE, PLANE, centres=(6, None), calibration_mode=CalibrationMode.SEPARATE),
        flags=np.repeat([Flag.NOISE, Flag.NAVIGATOR, Flag.CALIBRATION_ONLY, 0], [1, 1, 8, 6]),
        line=np.r_[0, 0, 2:10, 0:12:2],
    )

    scan = scan_of(readouts)

    np.testing.assert_allclose(scan.read(0, 0).kspace, kspace * (np.arange(12) % 2 == 0), atol=1e-5)
    (calibration,) = scan.references(0, 0)
    np.testing.assert_allclose(calibration.kspace[..., 2:10], reference[..., 2:10], atol=1e-5)
    np.testing.assert_allclose(scan.noise, noise[0])
    assert scan.provenance.set_aside == {"navigator": 1}
    assert not scan.geometry.oriented


def test_reversed_echoes_are_flipped_about_their_centre_sample(rng):
    kspace = centred_fft(1 + 0.2 * random_complex(rng, 4, 16, 12))
    lines, echo = kspace.transpose(2, 0, 1), np.repeat([0, 1], 12)
    readouts = readouts_of(
        np.concatenate([lines, lines[..., ::-1]]),
        Encoding(PLANE, PLANE, centres=(6, None)),
        flags=echo * Flag.REVERSED,
        centre_sample=8 - echo,
        line=np.tile(np.arange(12), 2),
        echo=echo,
    )
    np.testing.assert_allclose(scan_of(readouts).read(1, 0).kspace, kspace, atol=1e-5)


def test_trajectory_in_cycles_per_metre_becomes_cycles_per_pixel(rng):
    square, angles = Space((16, 16, 1), (160, 160, 4)), np.arange(9) * np.pi / 9
    cycles = np.stack([np.outer(along(angles), np.arange(-8, 8) / 16) for along in (np.cos, np.sin)], axis=-1)
    samples = random_complex(rng, 9, 4, 16)
    readouts = readouts_of(samples, Encoding(square, square, "radial"), trajectory_dimensions=2)

    data = scan_of(replace(readouts, read_trajectory=lambda rows: iter(100 * cycles[rows]))).read(0, 0)

    assert np.array_equal(data.kspace, samples.swapaxes(0, 1))
    np.testing.assert_allclose(data.trajectory.points, cycles, atol=1e-6)


def test_messages_use_the_words_that_the_reader_gives(rng):
    readouts = readouts_of(random_complex(rng, 12, 4, 16), Encoding(PLANE, PLANE))
    with pytest.raises(InputError, match=r"(?s)`line` is 0 in all 12.*in the program that wrote the file"):
        scan_of(readouts)
    with pytest.raises(InputError, match=r"(?s)LIN is 0 in all 12.*in the interpreter"):
        scan_of(replace(readouts, vocabulary=Vocabulary(line="LIN", exporter="the interpreter")))


def test_table_shares_its_columns_and_refuses_those_that_it_does_not_know():
    lines = np.arange(5, dtype=np.uint16)
    assert np.shares_memory(ReadoutTable.from_columns(5, line=lines).line, lines)
    with pytest.raises(TypeError, match="lines"):
        ReadoutTable.from_columns(5, lines=lines)
    with pytest.raises(ValueError, match="broadcast"):
        ReadoutTable.from_columns(6, line=lines)


def test_sorting_loads_no_reader_of_raw_data():
    code = "import sys, mrrecon.readers.readouts.scans; print(*sys.modules)"
    project = Path(mrrecon.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=project, text=True).split()
    assert not [name for name in loaded if "ismrmrd" in name or name.startswith("mrrecon.readers.raw")]
