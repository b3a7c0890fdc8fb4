from copy import deepcopy
from pathlib import Path

import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd

from mrrecon.readers.source import Source, open_stacks
from tests.support.commands import recon, refusal
from tests.support.scans import Exam, altered

CALIBRATION, BOTH = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING
SLAB = {"matrix": (24, 28), "slices": 20, "slab_oversampling": 1, "spacing_mm": 9}


def with_reference(mode="separate", first=None, both_every=0, space=0, lines=range(12, 28), **changes):
    """An undersampled scan, after a brighter reference scan with another contrast and phase.

    Its lines are numbered from `first`. Every `both_every`-th of them is flagged for imaging too.
    """
    exam, reference = Exam(acceleration=2, **changes), Exam(**changes, echoes_ms=(15,))
    exam.encoding.parallelImaging.calibrationMode = mode and xsd.calibrationModeType(mode)
    exam.header.encoding += [deepcopy(exam.encoding)] * space
    partitions = range(4, 16) if "slices" in changes else range(1)
    block = []
    for one in reference.readouts:
        line, partition = one.idx.kspace_encode_step_1, one.idx.kspace_encode_step_2
        if line in lines and partition in partitions:
            copy = altered(one, 3j * one.data, CALIBRATION, encoding_space_ref=space)
            if first is not None:
                copy.idx.kspace_encode_step_1 = first + lines.index(line)
                copy.idx.kspace_encode_step_2 = partitions.index(partition)
            block.append(altered(copy, flag=BOTH) if both_every and line % both_every == 0 else copy)
    exam.readouts = block + exam.readouts
    return exam


def read(exam, index=0):
    """Save and open the exam. Returns the k-space of one slice, that of its reference, and the Scan."""
    exam.save()
    with open_stacks(Source(Path("scan.h5"))) as (scan,):
        return scan.read(0, index).kspace, next(iter(scan.references(0, index))).kspace, scan


@pytest.mark.parametrize(
    "oddities",
    [
        {"first": 0},
        {"first": 3},
        {"first": 300},
        {"first": 0, "space": 1},
        {"both_every": 2},
        {"both_every": 1},
        {"both_every": 1, "space": 1},
        {"both_every": 2, "first": 1},
        {"both_every": 2, "mode": None},
        {"mode": "embedded"},
        {"mode": "embedded", "first": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("changes", [{}, {**SLAB, "lines": range(8, 20)}], ids=["2D", "3D"])
def test_reference_scan_reads_as_a_well_labelled_one_does(oddities, changes):
    index = 12 if changes else 0
    image, reference, good = read(with_reference(**changes), index)
    found_image, found_reference, scan = read(with_reference(**oddities, **changes), index)
    assert np.array_equal(found_image, image)
    assert np.array_equal(found_reference, reference)
    assert not good.guesses + good.warnings + scan.warnings
    assert all(guess.endswith("--no-correct reference turns this off.") for guess in scan.guesses)
    assert scan.guesses


def test_lopsided_reference_is_centred_by_its_peak_only_if_its_numbering_is_its_own():
    _, expected, good = read(with_reference(lines=range(14, 36)))
    assert not good.guesses
    assert np.array_equal(read(with_reference(lines=range(14, 36), first=0))[1], expected)


def test_smaller_reference_space_may_be_numbered_from_anywhere():
    exam, reference = Exam(acceleration=2), Exam(matrix=(32, 24), echoes_ms=(15,))
    exam.header.encoding.append(reference.encoding)
    exam.readouts += [
        altered(one, flag=CALIBRATION, encoding_space_ref=1, kspace_encode_step_1=number)
        for number, one in enumerate(reference.readouts[4:20])
    ]
    assert np.flatnonzero(read(exam)[1].any(axis=(0, 1))).tolist() == list(range(4, 20))


def test_image_is_right_unless_the_correction_is_turned_off():
    exam = with_reference(both_every=2)
    exam.save()
    assert exam.error_of(recon()) < 0.06 < 0.3 < exam.error_of(recon("--no-correct reference"))
    with_reference(first=0).save()
    assert "no calibration region" in refusal("--no-correct reference")


def test_reference_lines_that_the_image_cannot_do_without_are_reported():
    exam = with_reference(both_every=2)
    exam.readouts[16:] = [one for one in exam.readouts[16:] if not 12 <= one.idx.kspace_encode_step_1 < 28]
    assert "If the reference has another contrast" in read(exam)[2].warnings[0]


@pytest.mark.parametrize("counter", ["contrast", "repetition", "set", "phase"])
@pytest.mark.parametrize(("mode", "flag"), [("embedded", CALIBRATION), (None, CALIBRATION), (None, None)])
def test_calibration_lines_of_the_first_volume_serve_the_others(counter, mode, flag):
    exam, full = Exam(acceleration=2), Exam().readouts
    exam.encoding.parallelImaging.calibrationMode = mode and xsd.calibrationModeType(mode)
    exam.readouts += [altered(one, **{counter: 1}) for one in exam.readouts]
    exam.readouts += [altered(one, flag=flag) for one in full[13:28:2]]
    exam.save()
    output = recon()
    exam.protocol = Exam(repetitions=2).protocol
    assert exam.error_of(output) < 0.06
    assert not [text for text in output.sidecar["warnings"] if "incomplete" in text]
